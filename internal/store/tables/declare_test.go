package tables

import "testing"

func panics(f func()) (did bool) {
	defer func() { did = recover() != nil }()
	f()
	return false
}

func TestARecordCannotHideASecretFromRotation(t *testing.T) {
	type plain struct{ Data []byte }
	type secret struct {
		Token Sealed `json:"token,omitempty"`
	}
	type embedding struct{ secret }
	type nesting struct {
		Token []secret `json:"token"`
	}
	none := Declaration{Name: "t"}
	token := Declaration{Name: "t", Secrets: []string{"token"}}
	for name, c := range map[string]struct {
		open    func()
		refused bool
	}{
		"no secret":            {func() { Of[plain](none) }, false},
		"declared":             {func() { Of[secret](token) }, false},
		"declared, embedded":   {func() { Of[embedding](token) }, false},
		"undeclared":           {func() { Of[secret](none) }, true},
		"undeclared, embedded": {func() { Of[embedding](none) }, true},
		"declared, but absent": {func() { Of[plain](token) }, true},
		"too deep to rotate":   {func() { Of[nesting](token) }, true},
		"the whole record":     {func() { Of[Sealed](none) }, true},
	} {
		if got := panics(c.open); got != c.refused {
			t.Errorf("%s: refused is %t", name, got)
		}
	}
}
