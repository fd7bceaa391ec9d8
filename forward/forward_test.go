package forward

import (
	"testing"
	"time"
)

func TestWhatIsAForward(t *testing.T) {
	tests := []struct {
		intent Intent
		want   bool
	}{
		{Intent{Subject: "Fwd: x"}, true},
		{Intent{Subject: "FW: Re: x", InReplyTo: true}, true},
		{Intent{Subject: "[list] TR : x"}, true},
		{Intent{Subject: "[Fwd: x]"}, true},
		{Intent{Subject: "转发：x"}, true},
		{Intent{Subject: "İLT: x"}, true},
		{Intent{Subject: "Fwd[2]: x"}, true},
		{Intent{Subject: "Note: x", HasMessage: true}, true},
		{Intent{Subject: "VS: x"}, true},
		{Intent{Subject: "VS: x", InReplyTo: true}, false},
		{Intent{Subject: "Re: Fwd: x"}, false},
		{Intent{Subject: "AW: x", HasMessage: true}, false},
		{Intent{Subject: "Forward thinking"}, false},
		{Intent{Subject: "On fwd: x"}, false},
	}
	for _, test := range tests {
		if got := test.intent.IsForward(); got != test.want {
			t.Errorf("%+v: got %v, want %v", test.intent, got, test.want)
		}
	}
}

func TestWhenALinkIsCopied(t *testing.T) {
	const lifetime = 30 * 24 * time.Hour
	now := time.Unix(1e9, 0).UTC()
	day := func(n int) time.Time { return now.AddDate(0, 0, n) }
	var never time.Time
	auto := Policy{Mode: Auto, Lifetime: lifetime}
	untilDay20 := Policy{Mode: Auto, Lifetime: lifetime, Until: day(20)}

	tests := []struct {
		name    string
		policy  Policy
		expires time.Time
		want    bool
	}{
		{"less than half a lifetime is left", auto, day(14), true},
		{"more than half a lifetime is left", auto, day(16), false},
		{"it never expires", auto, never, false},
		{"it ends before the forwarder's expiry", untilDay20, day(19), true},
		{"it ends after the forwarder's expiry", untilDay20, day(21), false},
		{"reliable", Policy{Mode: Reliable}, never, true},
		{"unreliable", Policy{Mode: Unreliable, Until: day(9)}, now, false},
	}
	for _, test := range tests {
		if got := test.policy.Copies(test.expires, now); got != test.want {
			t.Errorf("%s: got %v, want %v", test.name, got, test.want)
		}
	}
}
