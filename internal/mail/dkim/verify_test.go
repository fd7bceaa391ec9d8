package dkim

import "testing"

func TestClaims(t *testing.T) {
	for value, want := range map[string]bool{
		"mx.test; dkim=pass": true, "MX.Test. 1; dkim=pass": true, `"mx.test"; dkim=pass`: true,
		`(a; (b\)) c) mx.test(d); dkim=pass`: true, "mx.test/1234; dkim=pass": true,
		"other.test; dkim=pass header.d=mx.test": false, "(mx.test) other.test; none": false, "mx.test.evil; none": false, "": false,
	} {
		if got := Claims(value, "mx.test"); got != want {
			t.Errorf("%q: got %v", value, got)
		}
	}
}
