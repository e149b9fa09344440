package main

import (
	"bytes"
	"os"
	"testing"
)

func TestTheAssemblyIsUpToDate(t *testing.T) {
	if have, err := os.ReadFile("../ifma_amd64.s"); err != nil || !bytes.Equal(have, assembly()) {
		t.Errorf("run go generate in package ifma: %v", err)
	}
}
