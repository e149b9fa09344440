package cosmos

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"

	cmtcfg "github.com/cometbft/cometbft/config"

	"github.com/tombola-bft/tombola/abci"
)

// honoured are the keys of config.toml that take effect, or that mean as little to CometBFT in
// process. Any other that is not at its default is refused or warned of, whatever a later CometBFT adds.
var honoured = strings.Fields(`version home moniker proxy_app abci db_backend db_dir log_level log_format
	genesis_file priv_validator_key_file priv_validator_state_file node_key_file
	rpc.laddr rpc.cors_allowed_origins rpc.pprof_laddr
	p2p.laddr p2p.external_address p2p.seeds p2p.persistent_peers p2p.pex p2p.private_peer_ids p2p.unconditional_peer_ids
	p2p.max_num_inbound_peers p2p.max_num_outbound_peers
	mempool.size mempool.max_txs_bytes mempool.recheck tx_index.indexer
	statesync.enable statesync.trust_height statesync.trust_hash statesync.trust_period
	instrumentation.prometheus instrumentation.prometheus_listen_addr instrumentation.max_open_connections`)

// refused are those without which the node would be less safe than its operator thinks, or of no use.
var refused = map[string]string{
	"priv_validator_laddr": "CometBFT's remote signers cannot draw Tombola's tickets",
	"filter_peers":         "list who may connect in p2p.allow of tombola.toml",
	"rpc.tls_cert_file":    "put a proxy with TLS before the RPC",
	"rpc.tls_key_file":     "put a proxy with TLS before the RPC",
	"mempool.type":         "InsertTx and ReapTxs are never called",
	"p2p.libp2p.enabled":   "turn it off, and list the peers in p2p.persistent_peers",
}

// instead names what takes a setting's place.
var instead = map[string]string{
	"consensus.timeout_commit":               "block_interval",
	"consensus.skip_timeout_commit":          "block_interval",
	"consensus.create_empty_blocks":          "empty_block_interval",
	"consensus.create_empty_blocks_interval": "empty_block_interval",
	"mempool.max_tx_bytes":                   "max_tx_size",
}

// sdkTimeoutCommit is what the SDK's init writes in place of CometBFT's default.
const sdkTimeoutCommit = 5 * time.Second

// review names each setting that the operator has chosen and that Tombola cannot honour.
func review(c *cmtcfg.Config) (warnings []string, err error) {
	stock := cmtcfg.DefaultConfig()
	if c.Consensus.TimeoutCommit == sdkTimeoutCommit {
		stock.Consensus.TimeoutCommit = sdkTimeoutCommit
	}
	for _, key := range changed("", reflect.ValueOf(c), reflect.ValueOf(stock)) {
		switch {
		case slices.Contains(honoured, key) || strings.HasSuffix(key, ".home"):
		case refused[key] != "":
			err = errors.Join(err, fmt.Errorf("%s is %w: %s", key, abci.ErrUnsupported, refused[key]))
		case instead[key] != "":
			warnings = append(warnings, fmt.Sprintf("%s has no effect: the network's %s in tombola-rules.json takes its place", key, instead[key]))
		default:
			warnings = append(warnings, key+" has no effect under Tombola")
		}
	}
	if indexer := c.TxIndex.Indexer; indexer != "kv" && indexer != "null" {
		err = errors.Join(err, fmt.Errorf(`tx_index.indexer %.40q is %w: use "kv" or "null"`, indexer, abci.ErrUnsupported))
	}
	return warnings, err
}

// changed lists the keys at which two configurations differ.
func changed(key string, a, b reflect.Value) (keys []string) {
	if a, b = reflect.Indirect(a), reflect.Indirect(b); !a.IsValid() || !b.IsValid() {
		return nil
	}
	if a.Kind() != reflect.Struct {
		bothEmpty := a.Kind() == reflect.Slice && a.Len()+b.Len() == 0
		if bothEmpty || reflect.DeepEqual(a.Interface(), b.Interface()) {
			return nil
		}
		return []string{key}
	}
	for i := range a.NumField() {
		if field := a.Type().Field(i); field.IsExported() {
			name, _, _ := strings.Cut(field.Tag.Get("mapstructure"), ",")
			keys = append(keys, changed(strings.Trim(key+"."+name, "."), a.Field(i), b.Field(i))...)
		}
	}
	return keys
}
