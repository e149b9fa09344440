//go:build describe

// This file is laid over cmd/peer of each version, since help text does not give a
// flag's type. So it may use only what the first release exports.

package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/tombola-bft/tombola/node/home"
)

// describe takes the place of the root command's ExecuteContext, and prints a fact
// on each line.
func describe(root *cobra.Command, _ context.Context) error {
	root.InitDefaultHelpCmd()
	root.InitDefaultCompletionCmd()
	root.InitDefaultVersionFlag()
	describeCommand(root, root.Name())
	for _, s := range home.Settings() {
		fmt.Printf("setting %s has the variable %s\n", s.Key, s.Variable())
		fmt.Printf("setting %s: switch %t, list %t\n", s.Key, s.IsSwitch(), s.IsList())
	}
	return nil
}

func describeCommand(cmd *cobra.Command, path string) {
	fmt.Println("command", path)
	cmd.InitDefaultHelpFlag()
	cmd.Flags().AddFlagSet(cmd.InheritedFlags())
	cmd.Flags().VisitAll(func(f *pflag.Flag) { describeFlag(cmd, f, "flag "+path+" --"+f.Name) })
	for _, sub := range cmd.Commands() {
		for _, name := range append([]string{sub.Name()}, sub.Aliases...) {
			describeCommand(sub, path+" "+name)
		}
	}
}

func describeFlag(cmd *cobra.Command, f *pflag.Flag, flag string) {
	fmt.Println(flag, "is", f.Value.Type())
	fmt.Printf("%s has the default %q\n", flag, f.DefValue)
	fmt.Printf("%s alone means %q\n", flag, f.NoOptDefVal)
	if f.Shorthand != "" {
		fmt.Println(flag, "is also -"+f.Shorthand)
	}
	if f.Annotations[cobra.BashCompOneRequiredFlag] == nil {
		fmt.Println(flag, "is optional")
	}
	if complete, ok := cmd.GetFlagCompletionFunc(f.Name); ok {
		choices, _ := complete(cmd, nil, "")
		for _, choice := range choices {
			if choice, _, _ = strings.Cut(choice, "\t"); f.Value.Set(choice) == nil {
				fmt.Println(flag, "takes", choice)
			}
		}
	}
}
