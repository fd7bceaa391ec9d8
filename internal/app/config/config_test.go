package config

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

const head = `hostname      = "mail.sender.test"
data_dir      = "/var/lib/cmmail"
public_url    = "https://media.sender.test/"
local_domains = ["Sender.test"]
`

const contract = head + `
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
	if want.PublicURL.Link("t") != "https://media.sender.test/cm/t" || !want.IsLocal("sender.test") ||
		want.NextHop("aware.test").String() != "127.0.0.1:2525" || want.KeyFile != "/var/lib/cmmail/server.key" {
		t.Errorf("got %+v", want)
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
		"": true, "[delivery]\nrelay = 'a:1'": false, "delivery = {relay = 'a:1', negotiate = true}": true, "delivery.negotiate = false": false,
	} {
		if got := mustLoad(t, head+text).Delivery.Negotiate; got != want {
			t.Errorf("%q: got %v", text, got)
		}
	}
}

func TestErrorsNameTheLineAndTheFix(t *testing.T) {
	for text, want := range map[string]string{
		"[media]\nmin_sise = '1MB'":          `:6: media.min_sise: unknown key: did you mean "min_size"?`,
		"[store]\n\nmin_size = '1MB'":        `:7: store.min_size: unknown key: did you mean "min_size", which goes under [media]?`,
		"[stor]\nquota = '1MB'":              `:5: stor: unknown key: did you mean "store"?`,
		"[store]\nlifetime = 30":             `:6: store.lifetime: "30" is not a duration: write it like`,
		"[store]\nquota = 'lots'":            `:6: store.quota: "lots" is not a size`,
		"[store]\nafter_expiry = 'drop'":     `:6: store.after_expiry: "drop" is not known: write one of "keep", "delete"`,
		"[delivery]\nnegotiate = 'yes'":      `:6: delivery.negotiate: must be true or false`,
		"[delivery]\nrelay = 'ftp://a:1'":    `:6: delivery.relay: "ftp://a:1" is not a next hop`,
		"[delivery.routes]\na.test = 'a:1'":  `:6: delivery.routes.a: put a name with dots in quotes`,
		"[smtp.listen]\naddress = ':25'":     `:5: smtp.listen: must be one or more tables, each headed [[smtp.listen]]`,
		"[http]\nlisten = 8080":              `:6: http.listen: "8080" is not a host and port`,
		"[http]\nlisten = “:80”":             `:6: not valid TOML`,
		"key_file = 'schl\xfcssel'":          `:5: key_file: has a character in a legacy code page`,
		"media = 2020-01-01":                 `:5: media: must be a table`,
		"[smtp]\nmax_connections = 0":        `:6: smtp.max_connections: must be more than zero`,
		"[http]\nlisten = ':1'\nlisten = ''": `:7: not valid TOML`,
		"[[smtp.listen]]\naddress = ':1'\n[[smtp.listen]]\naddress = ':2'\nrole = 'relay'": `:9: smtp.listen.role: "relay" is not known`,
	} {
		if _, err := load(t, head+text); err == nil || !strings.Contains(err.Error(), "cm.toml"+want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
	if _, err := load(t, ""); err == nil || !strings.Contains(err.Error(), `write public_url = "https://`) {
		t.Errorf("empty file: got %v", err)
	}
}
