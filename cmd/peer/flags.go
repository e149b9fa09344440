package main

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
)

// The helpers in this file add the flags that several commands share. Each
// takes what its target already holds as the default.

// protocolFlag adds --protocol.
func protocolFlag(cmd *cobra.Command, target *eligibility.Protocol) {
	var names []string
	for _, protocol := range eligibility.Protocols() {
		names = append(names, string(protocol))
	}
	addFlag(cmd, "protocol", "the `protocol`: phase-king, sync, psync or chain",
		&parsedFlag[eligibility.Protocol]{target, eligibility.ParseProtocol, string(*target)}, names...)
}

// corruptFlag adds --corrupt.
func corruptFlag(cmd *cobra.Command, target *eligibility.Share) {
	addFlag(cmd, "corrupt", "the `share` of corrupt nodes to tolerate, as 0.2, 20% or 1/5; with max, everyone speaks",
		&parsedFlag[eligibility.Share]{target, eligibility.ParseShare, target.String()}, "0.1", "0.2", "0.25", "max")
}

// securityFlag adds --security. Without the flag a target of 0 stays 0, which
// means the protocol's default.
func securityFlag(cmd *cobra.Command, target *eligibility.Bits) {
	usage, text := "keep each chance of failure within 2^-`bits`", fmt.Sprint(*target)
	if *target == 0 {
		usage += fmt.Sprintf(" (default %d, or %d for chain)",
			eligibility.PartialSync.DefaultSecurity(), eligibility.Chain.DefaultSecurity())
		text = ""
	}
	addFlag(cmd, "security", usage, &parsedFlag[eligibility.Bits]{target, parseSecurity, text}, "30", "40", "60", "80")
}

func parseSecurity(text string) (eligibility.Bits, error) {
	bits, err := strconv.ParseUint(strings.TrimSpace(text), 10, 32)
	if err != nil || bits == 0 || eligibility.Bits(bits) > eligibility.MaxSecurity {
		return 0, fmt.Errorf("security is a whole number of bits from 1 to %d", eligibility.MaxSecurity)
	}
	return eligibility.Bits(bits), nil
}

// lotteryFlag adds --lottery. Without the flag a nil target stays nil.
func lotteryFlag(cmd *cobra.Command, target *eligibility.Lottery) {
	var text string
	if *target != nil {
		text = (*target).Name()
	}
	addFlag(cmd, "lottery", "the `lottery`: ecvrf, or pairing for the one in the paper's appendix",
		&parsedFlag[eligibility.Lottery]{target, eligibility.LotteryNamed, text}, "ecvrf", "pairing")
}

// inputsFlag adds --inputs.
func inputsFlag(cmd *cobra.Command, target *consensus.Inputs) {
	addFlag(cmd, "inputs", "the nodes' `bits`: 0, 1, split or random",
		&parsedFlag[consensus.Inputs]{target, consensus.ParseInputs, string(*target)}, "0", "1", "split", "random")
}

// addFlag adds a flag for which a shell offers the given completions.
func addFlag[T any](cmd *cobra.Command, name, usage string, flag *parsedFlag[T], completions ...string) {
	cmd.Flags().Var(flag, name, usage)
	// This fails only for a flag that is missing or added twice, and Var rules out both.
	_ = cmd.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(completions, cobra.ShellCompDirectiveNoFileComp))
}

// A parsedFlag sets its target through a parser, so that a bad value is refused
// before the command runs.
type parsedFlag[T any] struct {
	target *T
	parse  func(string) (T, error)
	text   string
}

func (f *parsedFlag[T]) Set(text string) error {
	value, err := f.parse(text)
	if err == nil {
		*f.target, f.text = value, text
	}
	return err
}

func (f *parsedFlag[T]) String() string { return f.text }
func (f *parsedFlag[T]) Type() string   { return "value" }
