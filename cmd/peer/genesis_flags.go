package main

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/jsonfile"
	"github.com/tombola-bft/tombola/internal/textfile"
	"github.com/tombola-bft/tombola/keys"
)

const defaultBlockInterval = time.Second

// genesisFlags adds the flags that genesis and cluster share. The function that it
// returns gives the options that they describe.
func genesisFlags(cmd *cobra.Command) func() (genesis.Options, error) {
	o := genesis.Options{Protocol: eligibility.Chain}
	var stateFile string
	var admin keys.PublicKey
	span := func(name, usage string, target *time.Duration) {
		addFlag(cmd, name, usage, &parsedFlag[time.Duration]{target, parseSpan, ""})
	}
	protocolFlag(cmd, &o.Protocol)
	cmd.Flags().StringVar(&o.Name, "name", "tombola", "the network's `name`, which is an ABCI application's chain id")
	addFlag(cmd, "start", "the `time` at which the network starts, in RFC 3339 (default now)", &parsedFlag[time.Time]{&o.Start, genesis.ParseTime, ""})
	corruptFlag(cmd, &o.Corrupt)
	securityFlag(cmd, &o.Security)
	span("step", "the `time` in which a message reaches every peer; for a chain, a first guess (default 500ms, or 1s for sync)", &o.Timing.Step)
	span("window", "the `time` that a peer waits for proposals (default half a step, or a step for phase-king)", &o.Timing.Window)
	span("cap", "psync, chain: the `time` at which the step stops doubling (default 30s)", &o.Timing.Cap)
	span("slot", "sync, phase-king: the `time` between the starts of instances (default 5 steps)", &o.Slot)
	addFlag(cmd, "block-interval", "chain: the least `time` between blocks, or 0 (default 1s)",
		&parsedFlag[time.Duration]{&o.Chain.BlockInterval, parseSpanOrZero, ""})
	addFlag(cmd, "empty-block-interval", "chain: the longest `time` that an idle chain waits for a transaction (default 0, which never waits)",
		&parsedFlag[time.Duration]{&o.Chain.EmptyBlockInterval, parseSpanOrZero, ""})
	span("clock-tolerance", "chain: the `time` by which a block may differ from a voter's clock (default 1m)", &o.Chain.ClockTolerance)
	addFlag(cmd, "max-block-size", "chain: the `size` of the largest block (default 4MiB)", &parsedFlag[int]{&o.Chain.MaxBlockSize, parseByteSize, ""})
	addFlag(cmd, "max-tx-size", "chain: the `size` of the largest transaction (default a quarter of a block)", &parsedFlag[int]{&o.Chain.MaxTxSize, parseByteSize, ""})
	cmd.Flags().Uint64Var((*uint64)(&o.Chain.ValidatorDelay), "validator-delay", 0,
		"chain: the `heights` after which validators change (default 2, or 320 with a sampled committee)")
	addFlag(cmd, "sized-for", "chain: the most total `stake` for which a sampled committee holds (default unbounded)",
		&parsedFlag[keys.Stake]{&o.SizedFor, parseNetworkSize, ""}, "unbounded")
	addFlag(cmd, "genesis-version", "chain: the `version` of the rules; the first release runs only 1 (default 2)",
		&parsedFlag[genesis.Version]{&o.Version, parseVersion, ""}, "1", "2")
	addFlag(cmd, "repeat-blocks", "chain: the least `number` of blocks in which a transaction's retry is known for one (default 1000)",
		&parsedFlag[consensus.Instance]{&o.Chain.RepeatBlocks, parseBlockCount, ""})
	span("repeat-time", "chain: the least `time` for which it is (default 20m)", &o.Chain.RepeatTime)
	addFlag(cmd, "initial-height", "chain: the `height` of the first block (default 1)", &parsedFlag[consensus.Instance]{&o.Chain.InitialHeight, parseBlockCount, ""})
	cmd.Flags().StringVar(&stateFile, "app-state", "", "chain: a JSON `file` with the application's initial state, or a CometBFT genesis that holds it")
	_ = cmd.MarkFlagFilename("app-state", "json") // It fails only for a flag that is missing.
	cmd.Flags().Var(&parsedFlag[keys.PublicKey]{&admin, parseAdministrator, ""}, "admin",
		"chain: the public `key`, or key file, of the administrator who must sign changes of validators in the built-in application")

	return func() (_ genesis.Options, err error) {
		if err := refuseUnusedFlags(cmd, o.Protocol); err != nil {
			return o, err
		}
		if o.Protocol == eligibility.Chain && !cmd.Flags().Changed("block-interval") {
			o.Chain.BlockInterval = defaultBlockInterval
		}
		if o.Protocol == eligibility.Chain {
			o.Version = cmp.Or(o.Version, genesis.LatestVersion)
		}
		if cmd.Flags().Changed("app-state") {
			o.Chain.AppState, err = readAppState(stateFile)
		}
		if err == nil && admin != nil {
			o.Chain.AppState, err = kv.WithAdministrator(o.Chain.AppState, admin)
		}
		return o, err
	}
}

func refuseUnusedFlags(cmd *cobra.Command, protocol eligibility.Protocol) error {
	const chainOnly = "block-interval empty-block-interval clock-tolerance max-block-size max-tx-size validator-delay repeat-blocks repeat-time initial-height sized-for app-state admin new-admin abci from-comet "
	unused := map[eligibility.Protocol]string{
		eligibility.Chain:       "slot",
		eligibility.PartialSync: chainOnly + "slot",
		eligibility.Sync:        chainOnly + "cap window",
		eligibility.PhaseKing:   chainOnly + "cap",
	}
	for name := range strings.FieldsSeq(unused[protocol]) {
		if cmd.Flags().Changed(name) {
			return fmt.Errorf("--%s has no meaning for --protocol %s", name, protocol)
		}
	}
	return nil
}

func readAppState(path string) ([]byte, error) {
	text, err := textfile.Read(path, genesis.MaxFileSize)
	if err != nil {
		return nil, err
	}
	if text, err = jsonfile.Canonical(text); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	// The tools of a Cosmos application write a whole genesis, never the state alone.
	if state := jsonfile.Peek(text, "app_state"); state != nil && jsonfile.Peek(text, "chain_id") != nil {
		return state, nil
	}
	return text, nil
}

func parseVersion(text string) (genesis.Version, error) {
	version, err := strconv.ParseUint(strings.TrimSpace(text), 10, 32)
	if err != nil || version == 0 || genesis.Version(version) > genesis.LatestVersion {
		return 0, fmt.Errorf("a version is a whole number from 1 to %d", genesis.LatestVersion)
	}
	return genesis.Version(version), nil
}

func parseBlockCount(text string) (consensus.Instance, error) {
	count, err := parseSequence(text, "a number of blocks")
	if err == nil && count == 0 {
		err = errors.New("the number of blocks must be above 0")
	}
	return count, err
}

func parseSpanOrZero(text string) (time.Duration, error) {
	d, err := time.ParseDuration(strings.ReplaceAll(text, " ", ""))
	if err != nil || d < 0 {
		return 0, errors.New("write a length of time with its unit, such as 500ms or 2s")
	}
	return d, nil
}

func parseSpan(text string) (time.Duration, error) {
	d, err := parseSpanOrZero(text)
	if err == nil && d == 0 {
		return 0, errors.New("the time must be above 0")
	}
	return d, err
}

var byteSizeSyntax = regexp.MustCompile(`^(\d{1,10}) ?(b|kb|kib|mb|mib)?$`)

func parseByteSize(text string) (int, error) {
	if parts := byteSizeSyntax.FindStringSubmatch(strings.ToLower(strings.TrimSpace(text))); parts != nil {
		n, _ := strconv.ParseInt(parts[1], 10, 64) // Ten digits fit.
		n *= map[string]int64{"": 1, "b": 1, "kb": 1e3, "kib": 1 << 10, "mb": 1e6, "mib": 1 << 20}[parts[2]]
		if n > 0 && n <= math.MaxInt32 {
			return int(n), nil
		}
	}
	return 0, errors.New("write a size under 2 GiB, such as 65536, 512KiB or 4MiB")
}
