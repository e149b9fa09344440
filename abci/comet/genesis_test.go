package comet_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cometbft/cometbft/crypto/ed25519"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/tombola-bft/tombola/abci"
	"github.com/tombola-bft/tombola/abci/comet"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/golden"
	"github.com/tombola-bft/tombola/keys"
)

func testDoc() *cmttypes.GenesisDoc {
	doc := &cmttypes.GenesisDoc{
		GenesisTime: time.Date(2030, 1, 31, 12, 0, 0, 123456789, time.UTC), ChainID: "demo-1", InitialHeight: 500,
		AppState: json.RawMessage(`{"b": 1, "a": []}`),
		ConsensusParams: &cmttypes.ConsensusParams{
			Block:     cmttypes.BlockParams{MaxBytes: 2 << 20, MaxGas: 10_000_000},
			Evidence:  cmttypes.EvidenceParams{MaxAgeNumBlocks: 777, MaxAgeDuration: time.Hour, MaxBytes: 5000},
			Validator: cmttypes.ValidatorParams{PubKeyTypes: []string{"ed25519"}},
			Version:   cmttypes.VersionParams{App: 3},
			Authority: cmttypes.AuthorityParams{Authority: "gov"},
		},
	}
	for i, name := range []string{"alice", "bob", "carol"} {
		key := keyOf(name).PubKey()
		doc.Validators = append(doc.Validators, cmttypes.GenesisValidator{Address: key.Address(), PubKey: key, Power: 10 + int64(i), Name: name})
	}
	return doc
}

func cometForm(doc *cmttypes.GenesisDoc) string {
	return string(must.Get(cmtjson.MarshalIndent(doc, "", "  ")))
}

func sdkForm(doc *cmttypes.GenesisDoc) string {
	return fmt.Sprintf(`{"app_name":"simd","app_version":"1","genesis_time":%s,"chain_id":%q,"initial_height":%d,"app_hash":null,"app_state":%s,`+
		`"consensus":{"validators":%s,"params":%s}}`, must.Get(json.Marshal(doc.GenesisTime)), doc.ChainID, doc.InitialHeight, doc.AppState,
		must.Get(cmtjson.Marshal(doc.Validators)), must.Get(cmtjson.Marshal(doc.ConsensusParams)))
}

// imported returns the genesis, and the notes as lines.
func imported(t *testing.T, text string, o genesis.Options) (g *genesis.Genesis, notes string) {
	t.Helper()
	g, err := comet.Importer{Note: func(line string) { notes += line + "\n" }}.Genesis([]byte(text), o)
	if err != nil {
		t.Fatal(err)
	}
	return g, notes
}

func stakesOf(g *genesis.Genesis) string {
	var list []string
	for _, v := range g.Validators {
		list = append(list, fmt.Sprintf("%s=%d", v.Name, v.Stake))
	}
	slices.Sort(list)
	return strings.Join(list, " ")
}

func TestEverythingIsKept(t *testing.T) {
	doc := testDoc()
	g, notes := imported(t, cometForm(doc), genesis.Options{})
	if g.Name != "demo-1" || !g.Start.Equal(doc.GenesisTime) || g.FirstHeight() != 500 || string(g.Chain.AppState) != `{"a":[],"b":1}` ||
		stakesOf(g) != "alice=10 bob=11 carol=12" || g.Version != genesis.Version2 || notes != "" {
		t.Errorf("the genesis is %+v, with the notes %q", g, notes)
	}
	if params, err := abci.Params(g, nil); err != nil || !reflect.DeepEqual(params, *doc.ConsensusParams) {
		t.Errorf("the parameters are %+v, %v", params, err)
	}
	// Peers of different releases must make the same network of one file.
	golden.Check(t, "imported.json", must.Get(g.Encode()))
}

func TestEachFormGivesOneNetwork(t *testing.T) {
	doc := testDoc()
	clean, sdk := cometForm(doc), sdkForm(doc)
	want, _ := imported(t, clean, genesis.Options{})
	slices.Reverse(doc.Validators)
	for name, text := range map[string]string{
		"the SDK's":          sdk,
		"a height in quotes": strings.Replace(sdk, `:500,`, `:"500",`, 1),
		"bare numbers":       strings.NewReplacer(`"10000000"`, `10000000`, `"10"`, `10`).Replace(clean),
		"another zone":       strings.Replace(clean, "12:00:00.123456789Z", "13:00:00.123456789+01:00", 1),
		"another order":      cometForm(doc),
		"Notepad's":          "\ufeff" + strings.ReplaceAll(clean, "\n", "\r\n"),
		"PowerShell's":       utf16LE(clean),
	} {
		if g, _ := imported(t, text, genesis.Options{}); g.ID() != want.ID() {
			t.Errorf("%s gives another network", name)
		}
	}
}

func TestSizesAndInterval(t *testing.T) {
	for _, c := range []struct {
		maxBytes    int64
		given, want genesis.Chain
		note        string
	}{
		{-1, genesis.Chain{}, genesis.Chain{MaxBlockSize: 32 << 20, MaxTxSize: 1 << 20, BlockInterval: time.Second}, "blocks are capped at 33554432"},
		{50 << 20, genesis.Chain{BlockInterval: comet.NoBlockInterval}, genesis.Chain{MaxBlockSize: 32 << 20, MaxTxSize: 1 << 20}, "blocks are capped at 33554432"},
		{200_000, genesis.Chain{BlockInterval: time.Minute}, genesis.Chain{MaxBlockSize: 200_000, MaxTxSize: 198_976, BlockInterval: time.Minute}, "transactions are capped"},
		{2 << 20, genesis.Chain{MaxBlockSize: 9000, MaxTxSize: 7}, genesis.Chain{MaxBlockSize: 9000, MaxTxSize: 7, BlockInterval: time.Second}, "blocks are capped at 9000"},
	} {
		doc := testDoc()
		doc.ConsensusParams.Block.MaxBytes = c.maxBytes
		g, notes := imported(t, cometForm(doc), genesis.Options{Chain: c.given})
		if got := g.Chain; got.MaxBlockSize != c.want.MaxBlockSize || got.MaxTxSize != c.want.MaxTxSize || got.BlockInterval != c.want.BlockInterval || !strings.Contains(notes, c.note) {
			t.Errorf("max_bytes %d gives %d, %d and %s, with the notes %q", c.maxBytes, got.MaxBlockSize, got.MaxTxSize, got.BlockInterval, notes)
		}
		if got := must.Get(abci.Params(g, nil)).Block.MaxBytes; got != c.maxBytes {
			t.Errorf("the application is told max_bytes %d, not %d", got, c.maxBytes)
		}
	}
}

func TestOptionsTakeTheFilesPlace(t *testing.T) {
	doc := testDoc()
	start := doc.GenesisTime.Add(time.Hour)
	given := []genesis.Validator{{Name: "dave", Key: keyOf("dave").PubKey().Bytes(), Stake: 4}}
	if _, err := comet.Genesis([]byte(cometForm(doc)), genesis.Options{Validators: given}); !strings.Contains(fmt.Sprint(err), "others are given") {
		t.Errorf("two lists of validators: %v", err)
	}
	doc.Validators, doc.ConsensusParams = nil, nil
	if _, err := comet.Genesis([]byte(sdkForm(doc)), genesis.Options{}); !errors.Is(err, comet.ErrNoValidators) {
		t.Errorf("no validators: %v", err)
	}
	g, notes := imported(t, sdkForm(doc), genesis.Options{Name: "demo-2", Start: start, Validators: given, Chain: genesis.Chain{InitialHeight: 9}})
	if g.Name != "demo-2" || !g.Start.Equal(start) || g.FirstHeight() != 9 || stakesOf(g) != "dave=4" || strings.Count(notes, "in place of") != 3 {
		t.Errorf("the genesis is %+v, with the notes %q", g, notes)
	}
	if params := must.Get(abci.Params(g, nil)); !reflect.DeepEqual(params, *cmttypes.DefaultConsensusParams()) {
		t.Errorf("with no parameters in the file they are %+v", params)
	}
	for _, o := range []genesis.Options{{Version: genesis.Version1}, {Protocol: eligibility.PartialSync}, {Lottery: eligibility.Pairing()}} {
		if _, err := comet.Genesis([]byte(cometForm(testDoc())), o); err == nil {
			t.Errorf("the options %+v are accepted", o)
		}
	}
}

func TestRefusals(t *testing.T) {
	doc := testDoc()
	clean, alice := cometForm(doc), doc.Validators[0]
	for _, c := range []struct {
		old, with, cause string
		unsupported      bool
	}{
		{`enable_height": "0"`, `enable_height": "600"`, "vote extensions", true},
		{`"ed25519"`, `"secp256k1"`, "secp256k1", true},
		{`PubKeyEd25519`, `PubKeySecp256k1`, "validators[0].pub_key: a key of the type tendermint/PubKeySecp256k1", true},
		{`"app_hash": ""`, `"app_hash": "AB12"`, "app_hash", true},
		{`"demo-1"`, `"de\u0301mo"`, "chain_id", true},
		{`"demo-1"`, `"demo-1 "`, "space", false},
		{`"demo-1"`, `""`, "line 3, column 15: chain_id", false},
		{`"app_hash"`, `"data_hash"`, `unknown key "data_hash"`, false},
		{`"max_gas"`, `"time_iota_ms"`, `consensus_params.block: unknown key "time_iota_ms"`, false},
		{`"name": "bob"`, `"proposer_priority": "1"`, `validators[1]: unknown key "proposer_priority"`, false},
		{`"app_hash": ""`, `"consensus": {}`, "both forms", false},
		{`"app_hash": ""`, `"chain_id": "x"`, "twice", false},
		{`"b": 1`, `"a": 1`, `"a" comes twice`, false},
		{`"b": 1`, `"b": "\\\uD83D."`, `\uD83D is half`, false},
		{`"500"`, `"-1"`, "negative", false},
		{`"10000000"`, `"1e7"`, "consensus_params.block.max_gas", false},
		{`"10000000"`, `"-2"`, "MaxGas", false},
		{`"10"`, `"0"`, "validators[0].power", false},
		{`"10"`, `"1152921504606846975"`, "validators[1].power", false},
		{alice.Address.String(), doc.Validators[1].Address.String(), "validators[0].address", false},
		{encoded(doc.Validators[1].PubKey.Bytes()), encoded(alice.PubKey.Bytes()), "duplicate", false},
		{"2030-01-31T12:00:00.123456789Z", "0001-01-01T00:00:00Z", "genesis_time", false},
		{clean, string(golden.Read(t, "imported.json")), "already", false},
	} {
		_, err := comet.Genesis([]byte(strings.Replace(clean, c.old, c.with, 1)), genesis.Options{})
		if !strings.Contains(fmt.Sprint(err), c.cause) || errors.Is(err, abci.ErrUnsupported) != c.unsupported {
			t.Errorf("with %.40s: %v; want an error that names %q", c.with, err, c.cause)
		}
	}
}

func TestAnyoneCanHaveBonded(t *testing.T) {
	doc := testDoc()
	mute := ed25519.PubKey(append([]byte{2}, make([]byte, 31)...))
	doc.Validators = append(doc.Validators, cmttypes.GenesisValidator{PubKey: mute, Power: 1, Name: "\u202emute\x1b[2J\n"})
	doc.Validators[0].Name = "a" + strings.Repeat("é", 34)
	g, notes := imported(t, sdkForm(doc), genesis.Options{})
	if want := "a" + strings.Repeat("é", 31) + "=10 bob=11 carol=12 mute [2J=1"; stakesOf(g) != want {
		t.Errorf("the validators are %q, want %q", stakesOf(g), want)
	}
	if !strings.Contains(notes, "can never sign") || strings.Count(notes, "is named") != 2 || strings.ContainsAny(notes, "\u202e\x1b") {
		t.Errorf("the notes are %q", notes)
	}
}

func valueOf(t *testing.T, text []byte) (value any) {
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	if err := decoder.Decode(&value); err != nil {
		t.Fatal(err)
	}
	return value
}

func TestStateKeepsItsValues(t *testing.T) {
	doc := testDoc()
	doc.AppState = json.RawMessage(`{"numbers": [123456789012345678901234567890, 1.0, 1E400, -0, 0.100000000000000001],
		"text": [" a\u003c\/\"\\ud800\n\u0000\u2028\ud83d\uDE00 ", "e\u0301"], "": {"\u00e9": null, "e\u0301": [[], {}]}}`)
	g, _ := imported(t, sdkForm(doc), genesis.Options{})
	stored := must.Get(genesis.Parse(must.Get(g.Encode())))
	if !reflect.DeepEqual(valueOf(t, stored.Chain.AppState), valueOf(t, doc.AppState)) {
		t.Errorf("the state has become %s", stored.Chain.AppState)
	}
}

func genTx(name, operator, amount string) string {
	return fmt.Sprintf(`{"body":{"messages":[{"@type":"/other.Msg","value":7},{"@type":"/cosmos.staking.v1beta1.MsgCreateValidator","description":{"moniker":%q},`+
		`"validator_address":"cosmosvaloper1%s","pubkey":{"@type":"/cosmos.crypto.ed25519.PubKey","key":%q},"value":{"denom":"stake","amount":%q}}]},"signatures":[]}`,
		name, operator, encoded(keyOf(name).PubKey().Bytes()), amount)
}

func withGenTxs(places int, txs ...string) string {
	doc := testDoc()
	doc.Validators = nil
	doc.AppState = fmt.Appendf(nil, `{"genutil":{"gen_txs":[%s]},"staking":{"params":{"max_validators":%d}}}`, strings.Join(txs, ","), places)
	return sdkForm(doc)
}

func TestGenTxs(t *testing.T) {
	// In bech32, z is 2 and a is 29.
	txs := []string{genTx("alice", "aa", "5999999"), genTx("bob", "zz", "5000000"), genTx("carol", "ll", "9000000"), genTx("dust", "qq", "999999")}
	for places, want := range map[int]string{100: "alice=5 bob=5 carol=9", 2: "bob=5 carol=9"} {
		g, notes := imported(t, withGenTxs(places, txs...), genesis.Options{})
		if _, ok := g.Roster().Find(keys.PublicKey(keyOf("bob").PubKey().Bytes())); !ok || stakesOf(g) != want || !strings.Contains(notes, `"dust" is not bonded`) {
			t.Errorf("%d places give %s, with the notes %q; want %s", places, stakesOf(g), notes, want)
		}
	}
	large := withGenTxs(1, genTx("alice", "aa", "7"+strings.Repeat("0", 27)))
	if g, err := (comet.Importer{PowerReduction: 1e18}).Genesis([]byte(large), genesis.Options{}); err != nil || stakesOf(g) != "alice=7000000000" {
		t.Errorf("with 18 decimals: %v, %v", g, err)
	}
	for text, cause := range map[string]string{
		large:                                   "power reduction",
		withGenTxs(9, txs[3]):                   "none is bonded",
		withGenTxs(9, txs[0], txs[0]):           "duplicate",
		withGenTxs(9, `"bytes"`):                "a list of transactions",
		withGenTxs(9, genTx("bob", "zz", "-1")): "messages[1].value.amount",
		withGenTxs(9, strings.Replace(txs[0], ".ed25519.", ".secp256k1.", 1)): "/cosmos.crypto.secp256k1.PubKey",
	} {
		if _, err := comet.Genesis([]byte(text), genesis.Options{}); !strings.Contains(fmt.Sprint(err), cause) {
			t.Errorf("error %v, want one that names %q", err, cause)
		}
	}
}

func FuzzGenesis(f *testing.F) {
	f.Add(cometForm(testDoc()))
	f.Add(sdkForm(testDoc()))
	f.Add(withGenTxs(1, genTx("alice", "aa", "5000000"), genTx("bob", "zz", "5000000")))
	f.Fuzz(func(t *testing.T, text string) {
		g, err := comet.Genesis([]byte(text), genesis.Options{})
		if err != nil {
			return
		}
		if stored, err := genesis.Parse(must.Get(g.Encode())); err != nil || stored.ID() != g.ID() {
			t.Errorf("the genesis of %q does not load as it was saved: %v", text, err)
		}
	})
}

func BenchmarkGenesis(b *testing.B) {
	doc := testDoc()
	account := `{"address":"cosmos1qypqxpq9qcrsszg2pvxq6rs0zqg3yyc5lzv7xu","coins":[{"denom":"stake","amount":"1000000"}],"memo":"\u003c"}`
	doc.AppState = json.RawMessage(`{"bank":{"balances":[` + strings.Repeat(account+",", 100_000) + account + `]}}`)
	data := []byte(sdkForm(doc))
	b.SetBytes(int64(len(data)))
	b.ReportAllocs()
	for b.Loop() {
		must.Get(comet.Genesis(data, genesis.Options{}))
	}
}
