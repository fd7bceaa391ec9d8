package tables

import (
	"encoding/json"
	"reflect"
	"testing"
)

func panics(f func()) (did bool) {
	defer func() { did = recover() != nil }()
	f()
	return false
}

func TestARecordCannotHideASecretFromRotation(t *testing.T) {
	type plain struct{ Data []byte }
	type secret struct {
		Token Sealed `json:"token,omitzero"`
	}
	type embedding struct{ secret }
	type nesting struct {
		Token []secret `json:"token"`
	}
	none := Declaration{Name: "t"}
	token := Declaration{Name: "t", Secrets: []string{"token"}}

	cases := map[string]struct {
		open    func()
		refused bool
	}{
		"no secret":            {open: func() { Of[plain](none) }, refused: false},
		"declared":             {open: func() { Of[secret](token) }, refused: false},
		"declared, embedded":   {open: func() { Of[embedding](token) }, refused: false},
		"undeclared":           {open: func() { Of[secret](none) }, refused: true},
		"undeclared, embedded": {open: func() { Of[embedding](none) }, refused: true},
		"declared, but absent": {open: func() { Of[plain](token) }, refused: true},
		"too deep to rotate":   {open: func() { Of[nesting](token) }, refused: true},
		"the whole record":     {open: func() { Of[Sealed](none) }, refused: true},
	}
	for name, c := range cases {
		if got := panics(c.open); got != c.refused {
			t.Errorf("%s: refused is %t", name, got)
		}
	}
}

func TestNoTableIsDeclaredTwice(t *testing.T) {
	seen := map[string]bool{}
	for _, d := range All() {
		if seen[d.Name] {
			t.Errorf("%s is declared twice", d.Name)
		}
		seen[d.Name] = true
	}
}

func TestASecretIsStoredAsBytesButIsNoBytes(t *testing.T) {
	if reflect.TypeFor[Sealed]().AssignableTo(reflect.TypeFor[[]byte]()) {
		t.Error("a secret can be put into a field that is not declared")
	}
	const stored = `["AQI=",null]`
	var secrets []Sealed
	json.Unmarshal([]byte(stored), &secrets)
	if again, _ := json.Marshal(secrets); string(again) != stored || len(secrets[0].Ciphertext) != 2 {
		t.Errorf("read as %v, and written as %s", secrets, again)
	}
}
