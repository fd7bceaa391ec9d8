package config

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"cmmail/internal/testenv"
)

const requiredKeys = `hostname      = "mail.sender.test"
data_dir      = "/var/lib/cmmail"
public_url    = "https://media.sender.test/"
local_domains = ["Sender.test"]
`

const contract = requiredKeys + `
[[smtp.listen]]
address = "127.0.0.1:10025"
role    = "filter"
[delivery]
relay     = "127.0.0.1:10026"
negotiate = false
[delivery.routes]
"Aware.test" = "127.0.0.1:2525"
[http]
listen = "127.0.0.1:8080"
[rtsp]
listen = "127.0.0.1:8554"
[media]
min_size = "1MiB"
[store]
quota        = "50GiB"
lifetime     = "30d"
after_expiry = "keep"
`

func load(t *testing.T, text string) (*Config, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "cm.toml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return Load(path)
}

// mustLoad drops the source, so that the results of two files can be compared.
func mustLoad(t *testing.T, text string) *Config {
	t.Helper()
	c, err := load(t, text)
	if err != nil {
		t.Fatal(err)
	}
	c.source = nil
	return c
}

func TestContractFileHoweverSaved(t *testing.T) {
	want := mustLoad(t, contract)
	if link := want.PublicURL.Link("t"); link != "https://media.sender.test/cm/t" {
		t.Errorf("a link is %s", link)
	}
	if !want.IsLocal("sender.test") {
		t.Errorf("the local domains are %v", want.LocalDomains)
	}
	if hop := want.NextHop("aware.test"); hop.String() != "127.0.0.1:2525" {
		t.Errorf("the route leads to %s", hop)
	}
	if want.KeyFile != "/var/lib/cmmail/server.key" {
		t.Errorf("the key is in %s", want.KeyFile)
	}

	windows := strings.ReplaceAll(contract, "\n", "\r\n")
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(windows)
	for _, text := range []string{"\ufeff" + windows, utf16, "# Gr\xfc\xdfe\r\n" + windows} {
		if got := mustLoad(t, text); !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v", got)
		}
	}
}

func TestNegotiateDefault(t *testing.T) {
	for text, want := range map[string]bool{
		"":                          true,
		"[delivery]\nrelay = 'a:1'": false,
		"delivery = {relay = 'a:1', negotiate = true}": true,
		"delivery.negotiate = false":                   false,
	} {
		if got := mustLoad(t, requiredKeys+text).Delivery.Negotiate; got != want {
			t.Errorf("%q: got %v", text, got)
		}
	}
}

func TestDefaultsFollowOtherKeys(t *testing.T) {
	c := mustLoad(t, requiredKeys+"store = {quota = '1GB', lifetime = '500d'}")
	if c.Incoming.Quota != c.Store.Quota {
		t.Errorf("incoming.quota is %d", c.Incoming.Quota)
	}
	if c.Store.MaxLifetime != c.Store.Lifetime {
		t.Errorf("store.max_lifetime is %v", c.Store.MaxLifetime.Std())
	}
}

func TestSecretIsReadBesideTheFileWithoutWhatEditorsAdd(t *testing.T) {
	c, err := load(t, requiredKeys+"store.catalog_password_file = 'password'")
	testenv.Check(t, err)
	path := filepath.Join(filepath.Dir(c.source.path), "password")
	testenv.Check(t, os.WriteFile(path, []byte("\ufeff two words \r\n"), 0o600))

	got, err := c.Secret("store.catalog_password_file", c.Store.CatalogPasswordFile)
	if err != nil || got != " two words " {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestErrorsNameTheLineAndTheFix(t *testing.T) {
	for _, c := range []struct{ text, want string }{
		{text: "[media]\nmin_sise = '1MB'", want: `:6: media.min_sise: unknown key: did you mean "min_size"?`},
		{
			text: "[store]\n\nmin_size = '1MB'",
			want: `:7: store.min_size: unknown key: did you mean "min_size", which goes under [media]?`,
		},
		{
			text: "[store]\nhostname = 'a'",
			want: `:6: store.hostname: unknown key: did you mean "hostname", which goes above the first table?`,
		},
		{text: "[stor]\nquota = '1MB'", want: `:5: stor: unknown key: did you mean "store"?`},
		{text: "[store]\nlifetime = 30", want: `:6: store.lifetime: "30" is not a duration: write it like`},
		{text: "[store]\nquota = 'lots'", want: `:6: store.quota: "lots" is not a size`},
		{
			text: "[store]\nafter_expiry = 'drop'",
			want: `:6: store.after_expiry: "drop" is not known: write one of "keep", "delete"`,
		},
		{text: "[delivery]\nnegotiate = 'yes'", want: `:6: delivery.negotiate: must be true or false`},
		{text: "[delivery]\nmx_port = 2.5", want: `:6: delivery.mx_port: must be a whole number`},
		{text: "[delivery]\nrelay = 'ftp://a:1'", want: `:6: delivery.relay: "ftp://a:1" is not a next hop`},
		{text: "[delivery.routes]\na.test = 'a:1'", want: `:6: delivery.routes.a: put a name with dots in quotes`},
		{
			text: "[smtp.listen]\naddress = ':25'",
			want: `:5: smtp.listen: must be one or more tables, each headed [[smtp.listen]]`,
		},
		{text: "[http]\nlisten = 8080", want: `:6: http.listen: "8080" is not a host and port`},
		{text: "[http]\nlisten = “:80”", want: `:6: not valid TOML`},
		{text: "key_file = 'schl\xfcssel'", want: `:5: key_file: has a character in a legacy code page`},
		{text: "media = 2020-01-01", want: `:5: media: must be a table`},
		{text: "[smtp]\nmax_connections = 0", want: `:6: smtp.max_connections: must be more than zero`},
		{text: "[http]\nlisten = ':1'\nlisten = ''", want: `:7: not valid TOML`},
		{
			text: "[[smtp.listen]]\naddress = ':1'\n[[smtp.listen]]\naddress = ':2'\nrole = 'relay'",
			want: `:9: smtp.listen.role: "relay" is not known`,
		},
	} {
		if _, err := load(t, requiredKeys+c.text); err == nil || !strings.Contains(err.Error(), "cm.toml"+c.want) {
			t.Errorf("%q: got %v, want %s", c.text, err, c.want)
		}
	}
	if _, err := load(t, ""); err == nil || !strings.Contains(err.Error(), `write public_url = "https://`) {
		t.Errorf("empty file: got %v", err)
	}
}

func TestSettingsThatCannotWorkAreRefused(t *testing.T) {
	for _, c := range []struct{ text, want string }{
		{
			text: "smtp.listen = [{address = ':1', networks = []}]",
			want: `smtp.listen.networks: an empty list lets nobody in`,
		},
		{text: "delivery.relay = '127.0.0.1:10025'", want: `delivery.relay: 127.0.0.1:10025 is our own listener`},
		{text: "delivery.relay = 'smtp+proxy://a:1'", want: `delivery.relay: outgoing mail has no client`},
		{text: "delivery = {relay = 'a:1', relay_user = 'me'}", want: `a password needs TLS`},
		{text: "delivery = {relay = 'smtps://a', relay_user = 'me'}", want: `set relay_user and relay_password_file`},
		{text: "delivery.routes = {'A.test' = 'a:1', 'a.test' = 'b:1'}", want: `give each domain one next hop`},
		{text: "incoming.allow = {'sender.test' = ['no one']}", want: `is neither an address nor a domain`},
		{text: "dkim = [{domain = 'sender.test'}]", want: `dkim: each key needs`},
		{text: "auth.method = 'imap'", want: `auth.method: needs a server`},
		{text: "imap.master_user = 'me'", want: `set server, master_user and master_password_file together`},
		{text: "tls.cert_file = 'a.pem'", want: `set cert_file and key_file together`},
		{text: "tls.acme = true", want: `tls.acme: the authority checks us over HTTPS`},
		{text: "http.tls = true", want: `http.tls: needs a certificate`},
		{text: "store = {lifetime = '0s', after_expiry = 'delete'}", want: `no link would ever work`},
		{text: "store.quotas = {alice = '1GB'}", want: `name an owner`},
		{text: "store.catalog = 'mysql://me:secret@db'", want: `store.catalog: write it like`},
		{text: "store.blobs = 's3://me:secret@bucket'", want: `store.blobs: write it like`},
		{text: "store.blobs = 'file://srv/media'", want: `after three slashes`},
		{text: "store.blobs = 's3://host:9000/bucket'", want: `start with the bucket's name`},
		{text: "store = {blobs = 's3://bucket', s3.endpoint = 's3.test'}", want: `name the S3 server`},
		{text: "access.domains = {'a.test' = 'all'}", want: `write one of "anyone", "recipient", "sealed"`},
	} {
		_, err := load(t, requiredKeys+c.text)
		if got := fmt.Sprint(err); !strings.Contains(got, c.want) || strings.Contains(got, "secret") {
			t.Errorf("%q: got %s, want %s", c.text, got, c.want)
		}
	}
}

func TestWarnings(t *testing.T) {
	const (
		relay      = "delivery.relay = 'a:1'\n"
		mx         = "smtp.listen = [{address = ':25', role = 'mx'}]\n"
		submission = "smtp.listen = [{address = ':587', role = 'submission'}]\n"
	)
	for _, c := range []struct{ text, want string }{
		{text: "", want: "mail for sender.test has nowhere to go"},
		{text: relay},
		{text: relay + mx, want: "incoming mail goes to the relay too"},
		{text: relay + mx + "incoming.next_hop = 'a:2'"},
		{text: relay + submission, want: "distrust the self-signed certificate"},
		{text: relay + submission + "tls = {cert_file = 'a', key_file = 'b'}"},
	} {
		cfg, err := load(t, requiredKeys+c.text)
		testenv.Check(t, err)
		got := errors.Join(cfg.Warnings()...)
		if (got == nil) != (c.want == "") || !strings.Contains(fmt.Sprint(got), c.want) {
			t.Errorf("%q: got %v, want %q", c.text, got, c.want)
		}
	}
}
