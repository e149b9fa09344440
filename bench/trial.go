//go:build linux

package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"runtime/pprof"
	"strconv"
	"strings"
	"syscall"
	"time"
)

const (
	// trialVariable makes the program run one trial and print its result.
	trialVariable = "TOMBOLA_BENCH_TRIAL"
	// stallLimit is the longest wait for a block.
	stallLimit = 90 * time.Second

	warmBlocks, leastBlocks = 2, 4
	// settlingBlocks let Tombola learn its waits, and find its peers.
	settlingBlocks = 20
)

// A trial is one engine on one workload.
type trial struct {
	workload
	Engine engineName `json:"engine"`
	Waits  waits      `json:"waits"`
}

func (t trial) String() string {
	if t.Offered > 0 {
		return fmt.Sprintf("%s %s offered=%d %s", t.Part, t.Engine, t.Offered, t.Waits)
	}
	if t.InFlight > 0 {
		return fmt.Sprintf("%s %s in-flight=%d %s", t.Part, t.Engine, t.InFlight, t.Waits)
	}
	return fmt.Sprintf("%s %s %s", t.Part, t.Engine, t.Waits)
}

// An order is what the process of a trial is told.
type order struct {
	Trial              trial
	Dir, Profile       string
	Programs, SDKHomes string
	Log                bool
}

// runApart gives the trial a process of its own, so that no goroutine, heap or cache
// of an earlier one is charged to it.
func (t trial) runApart(ctx context.Context, o options) (r result, err error) {
	job := order{Trial: t, Programs: o.programs, SDKHomes: o.sdkHomes, Log: o.log}
	if job.Dir, err = os.MkdirTemp(o.dir, "tombola-bench-"); err != nil {
		return r, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(job.Dir)) }()
	if o.profiles != "" {
		job.Profile = filepath.Join(o.profiles, strings.NewReplacer(" ", "_", ",", "_").Replace(t.String())+".pprof")
	}
	spec, err := json.Marshal(job)
	if err != nil {
		return r, err
	}
	self, err := os.Executable()
	if err != nil {
		return r, err
	}
	cmd := exec.CommandContext(ctx, self)
	cmd.Env, cmd.Stderr = append(os.Environ(), trialVariable+"="+string(spec)), os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	out, err := cmd.Output()
	if err != nil {
		return r, err
	}
	return r, json.Unmarshal(out, &r)
}

// A site is one validator's place in a trial.
type site struct {
	index  int
	dir    string
	ledger *ledger
	log    *slog.Logger // or nil
	// dials are the neighbours that started earlier.
	dials []address
	links *links
}

// An address is an engine's id for a validator, and a HOST:PORT.
type address struct {
	id, at string
}

// A validator is a node that runs until the process ends.
type validator struct {
	address address
	submit  func(tx []byte) error
}

// A starter starts one engine's validators, in order.
type starter func(site) (validator, error)

func serveTrial(spec string) error {
	var job order
	if err := json.Unmarshal([]byte(spec), &job); err != nil {
		return err
	}
	if job.Trial.sdk() {
		return serveSDKTrial(job)
	}
	t, prepare := job.Trial, cometStarter
	if t.Engine == tombola {
		prepare = tombolaStarter
	}
	if t.linked() {
		// Real validators have a runtime each. In one, those that wait for the disk would
		// keep the others from the idle cores.
		runtime.GOMAXPROCS(max(runtime.NumCPU(), t.Validators))
	}
	start, err := prepare(t)
	if err != nil {
		return err
	}
	w, links := newWatch(t.Validators), newLinks(t.workload)
	validators, ledgers := make([]validator, t.Validators), make([]*ledger, t.Validators)
	for i, earlier := range topology(t.Validators, t.Waits.Layout) {
		ledgers[i] = newLedger(w, i, t.workload)
		s := site{index: i, dir: filepath.Join(job.Dir, strconv.Itoa(i)), ledger: ledgers[i], links: links}
		if job.Log {
			s.log = slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelDebug})).With("node", i)
		}
		for _, j := range earlier {
			to := validators[j].address
			if to.at, err = links.route(i, j, to.at); err != nil {
				return err
			}
			s.dials = append(s.dials, to)
		}
		if validators[i], err = start(s); err != nil {
			return fmt.Errorf("starting validator %d: %w", i, err)
		}
	}
	if err := w.await(1, 0); err != nil {
		return err
	}
	for i, v := range validators {
		go ledgers[i].feed(v.submit)
	}
	blocks := warmBlocks
	if t.Engine == tombola {
		blocks = settlingBlocks
	}
	if err := w.await(blocks, t.Span*2/3); err != nil {
		return err
	}
	r, err := measure(job, w, func() (reading, error) { return read(w, links) })
	if err != nil {
		return err
	}
	return json.NewEncoder(os.Stdout).Encode(r)
}

func measure(job order, w *watch, read func() (reading, error)) (result, error) {
	if job.Profile != "" {
		if err := os.MkdirAll(filepath.Dir(job.Profile), 0o750); err != nil {
			return result{}, err
		}
		file, err := os.Create(job.Profile)
		if err == nil {
			err = pprof.StartCPUProfile(file)
		}
		if err != nil {
			return result{}, err
		}
		defer pprof.StopCPUProfile()
	}
	before, err := read()
	if err == nil {
		err = w.await(leastBlocks, job.Trial.Span)
	}
	if err != nil {
		return result{}, err
	}
	after, err := read()
	if err != nil {
		return result{}, err
	}
	return resultOf(job.Trial, before, after)
}
