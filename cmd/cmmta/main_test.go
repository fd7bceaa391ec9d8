package main

import (
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	_ "cmmail/internal/testenv" // It keeps the scripts away from the cloud's credential services.
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"cmmta": main})
}

// TestScripts runs the scripts in testdata. They cover what needs no running server.
func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{Dir: "testdata", RequireExplicitExec: true})
}
