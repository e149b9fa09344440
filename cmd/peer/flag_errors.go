package main

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// explainFlagError says what to write, where pflag would name the function that failed.
func explainFlagError(_ *cobra.Command, err error) error {
	invalid, ok := errors.AsType[*pflag.InvalidValueError](err)
	if !ok {
		return err
	}
	explain := func(advice string) error {
		return fmt.Errorf("invalid argument %q for %q flag: %s", invalid.GetValue(), "--"+invalid.GetFlag().Name, advice)
	}
	if strings.HasPrefix(invalid.Unwrap().Error(), "time: ") {
		return explain("write a time with its unit, such as 500ms, 5s or 2m")
	}
	// A wrapped one has been explained by the flag itself.
	number, ok := errors.AsType[*strconv.NumError](invalid)
	if !ok || number.Error() != invalid.Unwrap().Error() {
		return err
	}
	advice := "write a whole number in digits, such as 100"
	switch {
	case errors.Is(number, strconv.ErrRange):
		advice = "that is out of range"
	case number.Func == "ParseBool":
		advice = "write true or false"
	case number.Func == "ParseFloat":
		advice = "write a number, such as 0.5"
	case number.Func == "ParseUint":
		advice += ", with no sign"
	}
	return explain(advice)
}
