package config

import (
	"fmt"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

func TestChoicesMayBeInAnyLetterCase(t *testing.T) {
	// Each choice is in angle brackets.
	const settings = `
smtp.listen = [
  {address = ":1", role = "<filter>"},
  {address = ":2", role = "<submission>"},
  {address = ":3", role = "<mx>"},
]
delivery.relay = "<smtp+tls>://relay.test"
delivery.routes."sender.test" = "<lmtp>:///run/Dovecot/lmtp"
incoming.next_hop = "<smtp+proxy>://127.0.0.1:10027"
auth.method = "<imap>"
imap.server = "<imaps>://mail.sender.test"
store.after_expiry = "<delete>"
store.catalog = "<postgresql>://Alice@db.test/Mail"
store.blobs = "<file>:///srv/Media"
access.owners."hr@sender.test" = "<recipient>"
access.domains."far.test" = "<sealed>"
`
	loadWith := func(spell func(string) string) *Config {
		text := regexp.MustCompile(`<.*?>`).ReplaceAllStringFunc(settings, func(word string) string {
			return spell(strings.Trim(word, "<>"))
		})
		cfg, err := load(t, requiredKeys+text)
		testenv.Check(t, err)
		cfg.source = nil
		return cfg
	}
	lower := loadWith(strings.ToLower)
	upper := loadWith(strings.ToUpper)
	if !reflect.DeepEqual(upper, lower) {
		t.Errorf("got  %+v\nwant %+v", upper, lower)
	}
	paths := fmt.Sprint(upper.Store.Catalog, " ", upper.Store.Blobs, " ", upper.NextHop("sender.test"))
	if paths != "postgresql://Alice@db.test/Mail file:///srv/Media lmtp:///run/Dovecot/lmtp" {
		t.Errorf("more than a scheme was changed in %s", paths)
	}
}
