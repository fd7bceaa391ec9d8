package esmtp

import (
	"strings"
	"testing"
	"testing/synctest"

	"cmmail/internal/testenv"
)

func TestCMAWAREIsAWordOfTheGreeting(t *testing.T) {
	for greeting, want := range map[string]bool{
		"mail.test ESMTP CMAWARE":                    true,
		"mail.test cmaware ESMTP":                    true,
		"mail.test ESMTP Postfix (Debian, CmAware)":  true,
		"mail.test\tCMAWARE":                         true,
		"mail.test ESMTP CMAWARE\nmail.test ESMTP":   true,
		"mail.test ESMTP\n\nmail.test ESMTP CMAWARE": true,
		"mail.test ESMTP\nCMAWARE and ready":         true,
		"CMAWARE\nmail.test ESMTP":                   true,
		"cmaware ESMTP CMAWARE":                      true,
		"":                                           false,
		"mail.test ESMTP":                            false,
		"cmaware":                                    false,
		"cmaware ESMTP":                              false,
		"cmaware ESMTP\ncmaware ESMTP":               false,
		"cmaware.test ESMTP":                         false,
		"mail.test ESMTP at mx.cmaware cmaware.test": false,
		"mail.test NOT-CMAWARE CMAWARE2 CMAWARE=no":  false,
		"mail.test see http://help.test/cmaware":     false,
		"mail.test write to cmaware@mail.test":       false,
		"mail.test ESMTP CM\nAWARE":                  false,
	} {
		if got := greetingSaysCMAware(strings.Split(greeting, "\n")); got != want {
			t.Errorf("%q: got %t, want %t", greeting, got, want)
		}
	}
}

func TestAGreetingAsksForBulkWithinSIZE(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		script := opening("SIZE 100")
		script[0] = "220-server.test ESMTP CMAWARE\r\n220 server.test ESMTP"
		c := mustDial(t, scripted(t, script))
		if !c.WantsBulk(100) || c.WantsBulk(101) {
			t.Errorf("wants 100 bytes: %t; 101 bytes: %t", c.WantsBulk(100), c.WantsBulk(101))
		}
	})
}

func TestAGreetingOutlastsSTARTTLS(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newTestServer(&inbox{})
		s.Hostname += " CMAWARE" // The greeting starts with it.
		trust := enableTLS(t, s)
		l, _ := serve(t, s)
		target := targetOf(l)
		target.Security = StartTLS
		target.TLS = trust
		c, err := Dial(t.Context(), target)
		testenv.Check(t, err)
		defer c.Close()
		if c.has(cmAware) || !c.WantsBulk(1) {
			t.Errorf("has the keyword: %t; wants bulk: %t", c.has(cmAware), c.WantsBulk(1))
		}
	})
}
