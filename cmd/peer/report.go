package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	pages "github.com/tombola-bft/tombola/cmd/peer/internal/report"
)

// A reportFlag is --report, of testnet and sim.
type reportFlag struct {
	cmd  *cobra.Command
	path string
	file pages.File
}

func (f *reportFlag) add(cmd *cobra.Command) {
	f.cmd = cmd
	cmd.Flags().StringVar(&f.path, "report", "", "also draw the run as one self-contained page, in this HTML `file`")
	_ = cmd.MarkFlagFilename("report", "html") // the flag exists
}

// check refuses a path that cannot be written. It comes before the run.
func (f *reportFlag) check() (err error) {
	if f.cmd.Flags().Changed("report") {
		f.file, err = pages.NewFile(f.path)
	}
	return err
}

// write does nothing unless a report was asked for.
func (f *reportFlag) write(page pages.Page) error {
	if f.file == "" {
		return nil
	}
	if err := f.file.Write(page); err != nil {
		return failed(err)
	}
	fmt.Fprintf(f.cmd.ErrOrStderr(), "The report is in %q.\n", f.path)
	return nil
}

// command is the command line with its seed, and without the flags that only choose
// the output: a page is passed on, and should not tell where its maker keeps files.
func (f *reportFlag) command() string {
	words := []string{f.cmd.CommandPath()}
	f.cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		switch {
		case flag.Name == "report", flag.Name == "json", !flag.Changed && flag.Name != "seed":
		case flag.NoOptDefVal == "":
			words = append(words, "--"+flag.Name, shellWord(flag.Value.String()))
		case flag.Value.String() == flag.NoOptDefVal:
			words = append(words, "--"+flag.Name)
		}
	})
	return strings.Join(words, " ")
}

func (r testnetRun) page(failure error, command string) pages.Testnet {
	return pages.Testnet{Result: r.Result, Failure: failure, Bound: r.bound(), Command: command}
}

func (r *simRequest) page(runs []simRun, command string) pages.Sim {
	page := pages.Sim{Setting: r.setting(), Command: command}
	for _, run := range runs {
		page.Runs = append(page.Runs, pages.SimRun{Result: run.Result, Replay: run.Replay})
	}
	return page
}
