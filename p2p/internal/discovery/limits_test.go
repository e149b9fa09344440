package discovery

import "testing"

func TestOnlyDefaultLimitsGrowWithTheValidators(t *testing.T) {
	for given, want := range map[Limits][2]int{
		{8, 64, true, true}: {125, 150}, {8, 20, true, false}: {20, 20}, {3, 64, false, true}: {3, 64},
	} {
		if got := given.For(100); [2]int{got.Min, got.Max} != want || given.For(4) != given {
			t.Errorf("%+v became %+v, and for four %+v", given, got, given.For(4))
		}
	}
}
