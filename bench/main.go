//go:build linux

// Bench runs CometBFT and Tombola in turn under the same conditions, and prints
// what a block costs in each. README.md describes the conditions.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"syscall"
	"time"
)

type options struct {
	parts, engines, waits string
	dir, profiles, out    string
	// programs has the SDK application, and sdkHomes what each of its trials starts from.
	programs, sdkHomes string
	span, delay        time.Duration
	uplink             int
	json, log          bool
}

func main() {
	if spec, ok := os.LookupEnv(trialVariable); ok {
		exit(1, serveTrial(spec))
	}
	var o options
	flag.StringVar(&o.parts, "parts", "far-4,far-16,narrow,narrow-16,half,overload,4,16,64,100,load,large", "a `list` of the parts that README.md describes")
	flag.StringVar(&o.engines, "engines", "cometbft,tombola", "a `list` of the engines to run")
	flag.StringVar(&o.waits, "waits", "", "the `settings` to try in place of the built-in ones, as in step=200ms,window=20ms,batch=2ms/gossip=5ms,flush=1ms")
	flag.StringVar(&o.dir, "dir", os.TempDir(), "the `folder` for the nodes' data; on a tmpfs, syncs cost nothing")
	flag.StringVar(&o.programs, "programs", "", "a `folder` with simd and transfers, for the sdk parts (default: build them from ../abci/cosmos)")
	flag.StringVar(&o.profiles, "cpuprofile", "", "a `folder` for a CPU profile of each trial")
	flag.StringVar(&o.out, "out", "", "a `file` for the report as JSON")
	flag.DurationVar(&o.span, "span", 0, "the least time that each trial measures (default 3 to 12 s, by its size)")
	flag.DurationVar(&o.delay, "delay", 0, "the one-way delay of each link, in place of the part's own")
	flag.IntVar(&o.uplink, "uplink", 0, "each validator's uplink in `Mbit/s`, in place of the part's own")
	flag.BoolVar(&o.json, "json", false, "print the report as JSON, and not as a table")
	flag.BoolVar(&o.log, "log", false, "print CometBFT's errors and Tombola's debug log, which slows it")
	flag.Parse()
	plan, err := planOf(o)
	if flag.NArg() > 0 {
		err = fmt.Errorf("unexpected argument %q", flag.Arg(0))
	}
	if err != nil {
		exit(2, err)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err = run(ctx, o, plan)
	stop()
	exit(1, err)
}

func exit(status int, err error) {
	if err == nil {
		os.Exit(0)
	}
	fmt.Fprintln(os.Stderr, "bench:", err)
	os.Exit(status)
}

// run goes on past a trial that fails, so that the others' figures are not lost.
func run(ctx context.Context, o options, plan []trial) (failures error) {
	if slices.ContainsFunc(plan, trial.sdk) {
		var err error
		if o.sdkHomes, err = os.MkdirTemp(o.dir, "tombola-bench-sdk-"); err != nil {
			return err
		}
		defer func() { failures = errors.Join(failures, os.RemoveAll(o.sdkHomes)) }()
		if o.programs, err = prepareSDK(ctx, o, plan); err != nil {
			return fmt.Errorf("setting up the SDK application: %w", err)
		}
	}
	var results []result
	for i, t := range plan {
		r, err := t.runApart(ctx, o)
		if ctx.Err() != nil {
			failures = errors.Join(failures, errors.New("interrupted"))
			break
		}
		if err != nil {
			failures = errors.Join(failures, fmt.Errorf("%s: %w", t, err))
			fmt.Fprintf(os.Stderr, "%d/%d %s: failed\n", i+1, len(plan), t)
			continue
		}
		fmt.Fprintf(os.Stderr, "%d/%d %s\n", i+1, len(plan), r)
		results = append(results, r)
	}
	report := reportOf(results)
	data, err := json.MarshalIndent(report, "", "  ")
	if err != nil {
		return err
	}
	if o.json {
		fmt.Printf("%s\n", data)
	} else if err := report.print(os.Stdout); err != nil {
		return err
	}
	if o.out != "" {
		err = os.WriteFile(o.out, append(data, '\n'), 0o600)
	}
	return errors.Join(failures, err)
}
