package queue

import (
	"encoding/json"
	"fmt"
	"slices"
	"testing"
	"time"

	"cmmail/esmtp"
	"cmmail/internal/account/policy"
	"cmmail/internal/app/config"
	"cmmail/internal/testenv"
	"cmmail/storage"
)

func TestTheDecisionsOfAThousandRecipientsTakeLittleRoom(t *testing.T) {
	var recipients []esmtp.Recipient
	var decisions []policy.Decision
	for n := range 1000 {
		recipients = append(recipients, esmtp.Recipient{Address: fmt.Sprintf("User%d+tag@sender.test", n)})
		decisions = append(decisions, policy.Decision{
			Attachments: config.Link,
			Expires:     time.Unix(1<<31, 0).UTC(),
			Account:     storage.Account{Owner: fmt.Sprintf("user%d@sender.test", n), Received: true},
		})
	}
	mixed := slices.Clone(decisions)
	mixed[7].Attachments = config.Keep
	mixed[9].Account.Owner = "someone@sender.test"

	for limit, want := range map[int][]policy.Decision{200: decisions, 2500: mixed} {
		data, err := json.Marshal(packDecisions(want, recipients))
		testenv.Check(t, err)
		var packed packedDecisions
		testenv.Check(t, json.Unmarshal(data, &packed))
		got, err := packed.unpack(recipients)
		if err != nil || !slices.Equal(got, want) || len(data) > limit {
			t.Errorf("%d bytes of at most %d; the same: %t, %v", len(data), limit, slices.Equal(got, want), err)
		}
	}
}

func TestDecisionsThatDoNotFitAreAnError(t *testing.T) {
	two := make([]policy.Decision, 2)
	for _, chosen := range [][]int{nil, {0}, {0, 2}, {-1, 0}} {
		if _, err := (packedDecisions{Distinct: two, Chosen: chosen}).unpack(make([]esmtp.Recipient, 2)); err == nil {
			t.Errorf("%v is taken", chosen)
		}
	}
}

func TestAnEnvelopeOfFormat1KeepsItsMeaning(t *testing.T) {
	const stored = `{"format": 1, "owner": "a@sender.test", "form": "bulk", "expires": "2030-01-01T00:00:00Z",
		"privacy": ["", "sealed"], "files": [{"type": "audio/wav"}], "tokens": [["one"], ["two"]]}`
	var env Envelope
	testenv.Check(t, json.Unmarshal([]byte(stored), &storedEnvelope{Envelope: &env}))
	open := env.DecisionFor(0)
	if !open.Bulk || open.Keeps() || open.Expires.Year() != 2030 || open.Account.Owner != "a@sender.test" {
		t.Errorf("got %+v", open)
	}
	if env.Seals(0) || !env.Seals(1) || env.Strictest() != storage.Sealed {
		t.Errorf("the privacy is %q and %q", env.PrivacyOf(0), env.PrivacyOf(1))
	}
}
