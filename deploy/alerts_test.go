package deploy

import (
	"os"
	"os/exec"
	"regexp"
	"testing"

	"github.com/tombola-bft/tombola/internal/must"
)

const (
	rulesFile = "alerts.yml"
	casesFile = "alerts_test.yml"
)

func need(t *testing.T, program string) {
	t.Helper()
	if _, err := exec.LookPath(program); err != nil {
		t.Skipf("%s is missing: on Debian, install the package prometheus", program)
	}
}

func TestPromtoolPassesTheRulesAndTheirCases(t *testing.T) {
	need(t, "promtool")
	// The test cache sees only the files that the test itself opens.
	must.Get(os.ReadFile(rulesFile))
	must.Get(os.ReadFile(casesFile))
	for _, args := range [][]string{{"check", "rules", rulesFile}, {"test", "rules", casesFile}} {
		if out, err := exec.CommandContext(t.Context(), "promtool", args...).CombinedOutput(); err != nil {
			t.Errorf("promtool %v: %v\n%s", args, err, out)
		}
	}
}

// inRules returns the first group of each match in the rules.
func inRules(t *testing.T, pattern string) (found []string) {
	t.Helper()
	for _, match := range regexp.MustCompile(pattern).FindAllSubmatch(must.Get(os.ReadFile(rulesFile)), -1) {
		found = append(found, string(match[1]))
	}
	if len(found) == 0 {
		t.Fatalf("nothing in %s matches %s", rulesFile, pattern)
	}
	return found
}

func TestEachAlertHasACaseInWhichItFires(t *testing.T) {
	cases := must.Get(os.ReadFile(casesFile))
	for _, alert := range inRules(t, `\balert: *(\S+)`) {
		if !regexp.MustCompile(`alertname: ` + regexp.QuoteMeta(alert) + `\s+eval_time: \w+\s+exp_alerts:\s+- exp_labels`).Match(cases) {
			t.Errorf("%s has none in %s", alert, casesFile)
		}
	}
}
