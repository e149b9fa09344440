//go:build linux

package main

import (
	"bytes"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"

	"github.com/cometbft/cometbft/types"
)

const (
	sdkChainID    = "bench"
	sdkDenom      = "stake"
	transfersFile = "transfers.txt"
	// mostPerCore is more transfers a second than one core can commit at four validators.
	mostPerCore = 1000
)

// simd is the folder that holds the program of that name.
type simd string

func (s simd) command(ctx context.Context, home string, args ...string) *exec.Cmd {
	return exec.CommandContext(ctx, filepath.Join(string(s), "simd"), append(args, "--home", home)...)
}

func (s simd) run(ctx context.Context, home string, args ...string) (string, error) {
	return output(s.command(ctx, home, args...))
}

func (s simd) payee(ctx context.Context, homes string) (string, error) {
	return s.run(ctx, sdkHome(homes, 0), "keys", "show", "payee", "--address", "--keyring-backend", "test")
}

func output(cmd *exec.Cmd) (string, error) {
	out, err := cmd.Output()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		err = fmt.Errorf("%s: %w: %s", cmd, err, bytes.TrimSpace(exit.Stderr))
	}
	return strings.TrimSpace(string(out)), err
}

func sdkHome(dir string, node int) string { return filepath.Join(dir, strconv.Itoa(node)) }

func sdkGenesis(dir string, node int) string {
	return filepath.Join(sdkHome(dir, node), "config", "genesis.json")
}

// prepareSDK makes the homes and signs the transfers, once for all trials of both engines.
// It returns the folder of the programs.
func prepareSDK(ctx context.Context, o options, plan []trial) (programs string, err error) {
	if programs = o.programs; programs == "" {
		programs = o.sdkHomes
	}
	if programs, err = filepath.Abs(programs); err != nil {
		return "", err
	}
	if o.programs == "" {
		fmt.Fprintln(os.Stderr, "building simd, which takes minutes the first time")
		if _, err := output(exec.CommandContext(ctx, "go", "build", "-C", "../abci/cosmos", "-o", programs, "./simd", "./transfers")); err != nil {
			return "", err
		}
	}
	if err := simd(programs).makeHomes(ctx, o.sdkHomes); err != nil {
		return "", err
	}
	payee, err := simd(programs).payee(ctx, o.sdkHomes)
	if err != nil {
		return "", err
	}
	count := 0
	for _, t := range plan {
		if t.sdk() {
			// A trial warms up too, and takes some whole blocks however long they are.
			count = max(count, int(t.Span.Seconds()*4/3*mostPerCore)*runtime.NumCPU()+4*leastBlocks*t.InFlight)
		}
	}
	signed, err := output(exec.CommandContext(ctx, filepath.Join(programs, "transfers"), "-genesis", sdkGenesis(o.sdkHomes, 0),
		"-to", payee, "-accounts", strconv.Itoa(sdkAccounts), "-count", strconv.Itoa(max(count, sdkAccounts))))
	if err != nil {
		return "", err
	}
	genesis, err := os.ReadFile(sdkGenesis(o.sdkHomes, 0))
	for i := 1; i < sdkValidators && err == nil; i++ {
		err = os.WriteFile(sdkGenesis(o.sdkHomes, i), genesis, 0o600)
	}
	return programs, errors.Join(err, os.WriteFile(filepath.Join(o.sdkHomes, transfersFile), []byte(signed), 0o600))
}

// makeHomes takes an operator's steps, which leave the genesis in the first home.
func (s simd) makeHomes(ctx context.Context, dir string) (err error) {
	run := func(node int, args ...string) (out string) {
		if err == nil {
			out, err = s.run(ctx, sdkHome(dir, node), args...)
		}
		return out
	}
	const keyring, funds, bond = "--keyring-backend=test", "1000000000" + sdkDenom, "100000000" + sdkDenom
	for i := range sdkValidators {
		run(i, "init", fmt.Sprint("node", i), "--chain-id", sdkChainID)
		run(i, "keys", "add", "operator", keyring)
		operator := run(i, "keys", "show", "operator", "--address", keyring)
		run(i, "genesis", "add-genesis-account", operator, funds)
		if i > 0 {
			run(0, "genesis", "add-genesis-account", operator, funds)
		}
		run(i, "genesis", "gentx", "operator", bond, "--chain-id", sdkChainID, "--ip", "127.0.0.1", keyring,
			"--output-document", filepath.Join(dir, fmt.Sprintf("gentx-%d.json", i)))
	}
	run(0, "keys", "add", "payee", keyring)
	run(0, "genesis", "collect-gentxs", "--gentx-dir", dir)
	return err
}

func readTransfers(homes string) ([]types.Tx, error) {
	text, err := os.ReadFile(filepath.Join(homes, transfersFile))
	if err != nil {
		return nil, err
	}
	var all []types.Tx
	for line := range bytes.FieldsSeq(text) {
		tx, err := base64.StdEncoding.AppendDecode(nil, line)
		if err != nil {
			return nil, fmt.Errorf("transfer %d: %w", len(all), err)
		}
		all = append(all, tx)
	}
	if len(all) < sdkAccounts {
		return nil, fmt.Errorf("%d accounts have signed only %d transfers", sdkAccounts, len(all))
	}
	return all, nil
}
