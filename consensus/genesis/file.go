package genesis

import (
	"cmp"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/durable"
	"github.com/tombola-bft/tombola/internal/jsonfile"
	"github.com/tombola-bft/tombola/internal/textfile"
	"github.com/tombola-bft/tombola/keys"
)

// MaxFileSize is the limit on a genesis file, in bytes. A million validators fit.
const MaxFileSize = 256 << 20

type file struct {
	Version    Version       `json:"version"`
	Name       string        `json:"name"`
	Start      jsonfile.Time `json:"start"`
	Protocol   string        `json:"protocol"`
	Lottery    string        `json:"lottery"`
	Committee  committeeFile `json:"committee"`
	Timing     timingFile    `json:"timing"`
	Validators []Validator   `json:"validators"`
	Chain      *chainFile    `json:"chain,omitempty"`
}

type committeeFile struct {
	Nodes      keys.Stake        `json:"total_stake"`
	Corrupt    keys.Stake        `json:"corrupt_stake"`
	Size       eligibility.Seats `json:"size"`
	Quorum     eligibility.Seats `json:"quorum"`
	WeakQuorum eligibility.Seats `json:"weak_quorum,omitempty"`
	Iterations uint32            `json:"iterations,omitempty"`
}

type timingFile struct {
	Step   duration `json:"step"`
	Window duration `json:"window,omitempty"`
	Cap    duration `json:"cap,omitempty"`
	Slot   duration `json:"slot,omitempty"`
}

type chainFile struct {
	MaxBlockSize   int                `json:"max_block_size"`
	MaxTxSize      int                `json:"max_tx_size"`
	BlockInterval  duration           `json:"block_interval"`
	EmptyInterval  duration           `json:"empty_block_interval,omitempty"`
	ClockTolerance duration           `json:"clock_tolerance"`
	ValidatorDelay consensus.Instance `json:"validator_delay"`
	RepeatBlocks   consensus.Instance `json:"repeat_blocks,omitempty"`
	RepeatTime     duration           `json:"repeat_time,omitempty"`
	InitialHeight  consensus.Instance `json:"initial_height,omitempty"`
	Params         json.RawMessage    `json:"consensus_params,omitempty"`
	AppState       json.RawMessage    `json:"app_state,omitempty"`
}

// Load reads a genesis file. An error names the file, the place and the cause.
func Load(path string) (*Genesis, error) {
	text, err := textfile.Read(path, MaxFileSize)
	if err != nil {
		return nil, err
	}
	g, err := Parse(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return g, nil
}

// Parse reads the contents of a genesis file, in UTF-8 or UTF-16.
func Parse(data []byte) (*Genesis, error) {
	var f file
	text, err := decode(data, MaxFileSize, int(LatestVersion), &f)
	if err != nil {
		return nil, err
	}
	g, err := f.genesis()
	return g, jsonfile.Place(text, err)
}

func decode[T any](data []byte, limit, latest int, target *T) (text []byte, err error) {
	if len(data) > limit {
		return nil, fmt.Errorf("%d bytes are over the limit of %d", len(data), limit)
	}
	if text, err = textfile.Decode(data); err != nil {
		return nil, err
	}
	if err := jsonfile.CheckVersion(text, latest); err != nil {
		return nil, err
	}
	return text, jsonfile.Decode(text, target)
}

func (f file) genesis() (*Genesis, error) {
	protocol, err := eligibility.ParseProtocol(f.Protocol)
	if err != nil {
		return nil, fault("protocol", err)
	}
	lottery, err := eligibility.LotteryNamed(f.Lottery)
	if err != nil {
		return nil, fault("lottery", err)
	}
	c, t := f.Committee, f.Timing
	g := &Genesis{
		Version: f.Version, Name: f.Name, Start: time.Time(f.Start), Lottery: lottery, Validators: f.Validators,
		Committee: eligibility.Committee{
			Protocol: protocol, Nodes: c.Nodes, Corrupt: c.Corrupt,
			Size: c.Size, Quorum: c.Quorum, WeakQuorum: c.WeakQuorum, Iterations: c.Iterations,
		},
		Timing: consensus.Timing{Step: time.Duration(t.Step), Window: time.Duration(t.Window), Cap: time.Duration(t.Cap)},
		Slot:   time.Duration(t.Slot),
	}
	if c := f.Chain; c != nil {
		g.Chain = Chain{
			MaxBlockSize: c.MaxBlockSize, MaxTxSize: c.MaxTxSize, BlockInterval: time.Duration(c.BlockInterval),
			ClockTolerance: time.Duration(c.ClockTolerance), ValidatorDelay: c.ValidatorDelay, AppState: c.AppState,
			RepeatBlocks: c.RepeatBlocks, RepeatTime: time.Duration(c.RepeatTime), InitialHeight: c.InitialHeight,
			EmptyBlockInterval: time.Duration(c.EmptyInterval), ConsensusParams: c.Params,
		}
	} else if protocol == eligibility.Chain {
		return nil, faultf("chain", "the protocol chain needs this key")
	}
	if err := g.Validate(); err != nil {
		return nil, err
	}
	return g, nil
}

// Encode returns the contents of the genesis file.
func (g *Genesis) Encode() ([]byte, error) {
	if _, err := eligibility.LotteryNamed(g.Lottery.Name()); err != nil {
		return nil, fmt.Errorf("no peer would read this genesis: %w", err)
	}
	c, t := g.Committee, g.Timing
	f := file{
		Version: cmp.Or(g.Version, Version1), Name: g.Name, Start: jsonfile.Time(g.Start), Protocol: string(c.Protocol), Lottery: g.Lottery.Name(),
		Committee:  committeeFile{c.Nodes, c.Corrupt, c.Size, c.Quorum, c.WeakQuorum, c.Iterations},
		Timing:     timingFile{duration(t.Step), duration(t.Window), duration(t.Cap), duration(g.Slot)},
		Validators: g.Validators,
	}
	if c := g.Chain; g.Protocol() == eligibility.Chain {
		f.Chain = &chainFile{
			c.MaxBlockSize, c.MaxTxSize, duration(c.BlockInterval), duration(c.EmptyBlockInterval), duration(c.ClockTolerance), c.ValidatorDelay,
			c.RepeatBlocks, duration(c.RepeatTime), c.InitialHeight, c.ConsensusParams, c.AppState,
		}
	}
	data, err := jsonfile.Encode(f)
	if err == nil && len(data) > MaxFileSize {
		return nil, fmt.Errorf("the genesis takes %d bytes, over the limit of %d", len(data), MaxFileSize)
	}
	return data, err
}

// Save writes the genesis file, in place of any that is at the path.
func (g *Genesis) Save(path string) error {
	data, err := g.Encode()
	if err != nil {
		return err
	}
	return durable.Replace(path, data, 0o644)
}

type duration time.Duration

func (d duration) MarshalText() ([]byte, error) { return []byte(time.Duration(d).String()), nil }

func (d *duration) UnmarshalText(text []byte) error {
	parsed, err := time.ParseDuration(strings.ReplaceAll(string(text), " ", ""))
	if err != nil {
		return fmt.Errorf(`%.40q is not a length of time such as "500ms" or "2s"`, text)
	}
	*d = duration(parsed)
	return nil
}

// ParseTime reads a time in RFC 3339. It also takes a space for the T, and a zone with no
// colon, as date(1) prints them.
func ParseTime(text string) (time.Time, error) { return jsonfile.ParseTime(text) }
