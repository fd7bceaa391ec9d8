package secondpass

import (
	"strings"
	"testing"
	"time"

	"cmmail/crypto"
	"cmmail/internal/testenv"
)

func TestAMarkHoldsOnlyForItsMailItsKeyAndItsTime(t *testing.T) {
	key, err := crypto.NewKey()
	testenv.Check(t, err)
	rotating, err := key.Successor()
	testenv.Check(t, err)

	now := time.Unix(1_800_000_000, 0)
	mail := Mail{MessageID: "<1@sender.test>", From: "a@sender.test"}
	mark := Mark(key, mail, now)
	withoutID := Mark(key, Mail{From: mail.From}, now)

	for name, c := range map[string]struct {
		key   *crypto.Key
		value string
		mail  Mail
		later time.Duration
		want  bool
	}{
		"at once":                 {key: key, value: mark, mail: mail, want: true},
		"after days in a queue":   {key: key, value: mark, mail: mail, later: lifetime, want: true},
		"on a slower clock":       {key: key, value: mark, mail: mail, later: -time.Minute, want: true},
		"during a rotation":       {key: rotating, value: mark, mail: mail, want: true},
		"with a rewritten sender": {key: key, value: mark, mail: Mail{MessageID: mail.MessageID}, want: true},
		"with an added id":        {key: key, value: withoutID, mail: mail, want: true},

		"expired":            {key: key, value: mark, mail: mail, later: lifetime + time.Second},
		"of another site":    {key: rotating.Newest(), value: mark, mail: mail},
		"on another mail":    {key: key, value: mark, mail: Mail{MessageID: "<2@sender.test>", From: mail.From}},
		"with its id cut":    {key: key, value: mark, mail: Mail{From: mail.From}},
		"of another sender":  {key: key, value: withoutID, mail: Mail{From: "b@sender.test"}},
		"with a later stamp": {key: key, value: strings.Replace(mark, "18", "19", 1), mail: mail},
		"without a MAC":      {key: key, value: "1800000000.", mail: mail},
		"empty":              {key: key, mail: mail},
	} {
		if got := IsMark(c.key, c.value, c.mail, now.Add(c.later)); got != c.want {
			t.Errorf("%s: got %t, want %t", name, got, c.want)
		}
	}
}
