package cometbft

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	rpchttp "github.com/cometbft/cometbft/rpc/client/http"

	"github.com/tombola-bft/tombola/internal/must"
)

const manual = "../../docs/reference/cometbft-rpc.md"

// listedIn returns the names in the first column of the table under a heading of the manual.
func listedIn(t *testing.T, heading string) (names []string) {
	_, section, _ := strings.Cut(string(must.Get(os.ReadFile(manual))), "\n## "+heading+"\n")
	section, _, _ = strings.Cut(section, "\n#")
	for _, cell := range regexp.MustCompile(`(?m)^\|[^|]*`).FindAllString(section, -1) {
		for _, name := range regexp.MustCompile("`([^`]+)`").FindAllStringSubmatch(cell, -1) {
			names = append(names, name[1])
		}
	}
	if len(names) == 0 {
		t.Fatalf("%s has no table under %q", manual, heading)
	}
	return names
}

func runScript(t *testing.T, url string) *run {
	ctx, cancel := context.WithTimeout(t.Context(), 3*patience)
	t.Cleanup(cancel)
	r := &run{t: t, ctx: ctx, url: url, HTTP: must.Get(rpchttp.New(url, "/websocket"))}
	r.script()
	return r
}

func TestAnswersAreCometBFTsButForTheManualsList(t *testing.T) {
	var theirs, ours *run
	t.Run("CometBFT", func(t *testing.T) { theirs = runScript(t, startComet(t, newBank())) })
	t.Run("Tombola", func(t *testing.T) {
		app := newBank()
		ours = runScript(t, startTombola(t, app))
		checkWhatDiffers(t, ours, app)
	})
	if t.Failed() {
		return
	} else if len(theirs.answers) != len(ours.answers) {
		t.Fatalf("CometBFT gave %d answers, and Tombola %d", len(theirs.answers), len(ours.answers))
	}
	c := comparison{t: t, allowed: listedIn(t, "Fields that differ"), used: map[string]bool{}}
	called := map[string]bool{}
	for i, want := range theirs.answers {
		c.call, called[want.method] = want.call, true
		c.compare(want.method, decode(want.json), decode(ours.answers[i].json))
	}
	t.Logf("%d answers, with %d fields alike and %d on the list", len(ours.answers), c.alike, c.excused)
	for _, field := range c.allowed {
		if !c.used[field] {
			t.Errorf("the manual lists %s, which does not differ", field)
		}
	}
	for _, method := range listedIn(t, "Methods") {
		if !called[method] {
			t.Errorf("the script does not call %s", method)
		}
	}
}

// A tree is JSON as package json decodes it.
type tree = any

func decode(text []byte) (v tree) {
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	must.Do(decoder.Decode(&v))
	// A chunk of the genesis is JSON too, whose fields are compared like any.
	if chunk, ok := v.(map[string]tree); ok && chunk["chunk"] != nil {
		chunk["data"] = decode(must.Get(base64.StdEncoding.DecodeString(chunk["data"].(string))))
	}
	return v
}

type comparison struct {
	t *testing.T
	// allowed are the ends of the paths that may differ. A path has no index of an array.
	allowed        []string
	used           map[string]bool
	call           string
	alike, excused int
	faults         int
}

func (c *comparison) compare(path string, want, got tree) {
	wantMap, isMap := want.(map[string]tree)
	if gotMap, both := got.(map[string]tree); isMap && both {
		all := maps.Clone(wantMap)
		maps.Copy(all, gotMap)
		for _, key := range slices.Sorted(maps.Keys(all)) {
			c.compare(path+"."+key, wantMap[key], gotMap[key])
		}
		return
	}
	wantList, isList := want.([]tree)
	if gotList, both := got.([]tree); isList && both && len(wantList) == len(gotList) {
		for i := range wantList {
			c.compare(path, wantList[i], gotList[i])
		}
		return
	}
	wantText, gotText := must.Get(json.Marshal(want)), must.Get(json.Marshal(got))
	if bytes.Equal(wantText, gotText) {
		c.alike++
		return
	}
	for _, field := range c.allowed {
		if strings.Contains("."+path+".", "."+field+".") {
			c.used[field] = true
			c.excused++
			return
		}
	}
	if c.faults++; c.faults <= 50 {
		c.t.Errorf("%s: %s is %.300s, and under CometBFT %.300s", c.call, path, gotText, wantText)
	}
}

// checkWhatDiffers holds the fields on the list against what the application was told, and each other.
func checkWhatDiffers(t *testing.T, r *run, app *bank) {
	for _, a := range r.answers {
		if signed := regexp.MustCompile(`"\w*signature":\s*"[^"]+"`).Find(a.json); signed != nil {
			t.Errorf("%s has %s", a.call, signed)
		}
	}
	var parent []byte
	for height := int64(firstHeight); height <= r.tip; height++ {
		result, told := must.Get(r.Block(r.ctx, &height)), app.toldAt(height)
		b := result.Block
		got := fmt.Sprintf("%x %x %x %x %s", []byte(result.BlockID.Hash), []byte(b.LastBlockID.Hash), []byte(b.LastCommit.BlockID.Hash), []byte(b.NextValidatorsHash), b.Time)
		if want := fmt.Sprintf("%x %x %x %x %s", told.Hash, parent, parent, told.NextValidatorsHash, told.Time); got != want {
			t.Errorf("block %d has %s, and the application was told %s", height, got, want)
		}
		parent = told.Hash
		before, after := must.Get(r.ConsensusParams(r.ctx, &height)).ConsensusParams, must.Get(r.ConsensusParams(r.ctx, new(height+1))).ConsensusParams
		updates := must.Get(r.BlockResults(r.ctx, &height)).ConsensusParamUpdates
		if !reflect.DeepEqual(before.Update(updates), after) || (updates == nil) != reflect.DeepEqual(before, after) {
			t.Errorf("block %d has the updates %v, between %v and %v", height, updates, before, after)
		}
		if _, err := b.ToProto(); err != nil || b.Header.ValidateBasic() != nil || !bytes.Equal(b.LastCommitHash, b.LastCommit.Hash()) {
			t.Errorf("block %d is malformed: %v, %v", height, err, b.Header.ValidateBasic())
		}
		for _, tx := range must.Get(r.TxSearch(r.ctx, fmt.Sprintf("tx.height = %d", height), true, nil, new(100), "")).Txs {
			if err := tx.Proof.Validate(b.DataHash); err != nil || tx.Height != height {
				t.Errorf("%q of block %d, found in %d: %v", tx.Tx, height, tx.Height, err)
			}
		}
	}
}
