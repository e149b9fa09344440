package main

import (
	"cmp"
	"errors"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tombola-bft/tombola/node/home"
)

// homeFlag adds --home, whose default is $TOMBOLA_HOME or else ~/.tombola.
func homeFlag(cmd *cobra.Command, target *home.Dir) {
	*target = home.Dir(cmp.Or(os.Getenv("TOMBOLA_HOME"), withoutTilde("~/.tombola")))
	cmd.Flags().Var(&parsedFlag[home.Dir]{target, parseHome, ""}, "home", "the peer's `folder` (default $TOMBOLA_HOME, or ~/.tombola)")
	_ = cmd.MarkFlagDirname("home") // It fails only for a flag that is missing.
}

func parseHome(text string) (home.Dir, error) {
	if strings.TrimSpace(text) == "" {
		// An unset shell variable must not put keys in the current folder.
		return "", errors.New("the name of the folder is empty")
	}
	return home.Dir(withoutTilde(text)), nil
}

// withoutTilde does what a shell leaves undone in --home=~/x.
func withoutTilde(path string) string {
	rest, ok := strings.CutPrefix(path, "~/")
	if !ok {
		return path
	}
	user, _ := os.UserHomeDir() // With none, the path is in the current folder.
	return filepath.Join(user, rest)
}

// settingFlags adds a flag for each key of config.toml, as in --p2p.max-peers.
// The function that it returns gives those that were used.
func settingFlags(cmd *cobra.Command) func() []home.Override {
	var flags []*settingFlag
	for _, setting := range home.Settings() {
		name := strings.ReplaceAll(setting.Key, "_", "-")
		switch setting.Key {
		case "api.token":
			continue // Every user of the machine can read a command line.
		case "abci.address":
			name = "abci"
		}
		summary, _, _ := strings.Cut(setting.Help, "\n")
		value := &settingFlag{setting: setting}
		flag := cmd.Flags().VarPF(value, name, "", strings.ToLower(summary[:1])+strings.TrimSuffix(summary[1:], "."))
		if setting.IsSwitch() {
			flag.NoOptDefVal = "true"
		}
		_ = cmd.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(settingChoices(setting.Key), cobra.ShellCompDirectiveNoFileComp))
		flags = append(flags, value)
	}
	return func() (overrides []home.Override) {
		for _, f := range flags {
			if f.given != nil {
				overrides = append(overrides, home.Override{Key: f.setting.Key, Value: f.String()})
			}
		}
		return overrides
	}
}

func settingChoices(key string) []string {
	return map[string][]string{"log.format": {"text", "json"}, "log.level": {"debug", "info", "warn", "error"}}[key]
}

// A settingFlag may be repeated, which adds to a list.
type settingFlag struct {
	setting home.Setting
	given   []string
}

func (f *settingFlag) Set(text string) error {
	if !f.setting.IsList() {
		f.given = nil
	}
	f.given = append(f.given, text)
	return new(home.Config).Set(f.setting.Key, text)
}

func (f *settingFlag) String() string { return strings.Join(f.given, ",") }

func (f *settingFlag) Type() string {
	switch {
	case f.setting.IsSwitch():
		return "bool"
	case f.setting.IsList():
		return "list"
	}
	return "value"
}
