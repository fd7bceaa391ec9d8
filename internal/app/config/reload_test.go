package config

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

func TestReloadChangesOnlyLaterSnapshots(t *testing.T) {
	const deletes = requiredKeys + "store.after_expiry = 'delete'\n"
	cfg, err := load(t, deletes+rulesOf("hidden = true"))
	testenv.Check(t, err)
	reloader := NewReloader(cfg)
	reload := func(text string) ([]string, error) {
		testenv.Check(t, os.WriteFile(cfg.source.path, []byte(text), 0o600))
		return reloader.Reload()
	}
	winners := func(c *Config) Winners { return c.Current().Match("", Inbound, nil).For("a@sender.test") }
	first := cfg.Current()

	// A setting that waits for a restart is named each time.
	for range 2 {
		needRestart, err := reload(deletes + "store.quota = '1KB'\nhttp.listen = ':1'\n" + rulesOf("poster = true"))
		if err != nil || !slices.Equal(needRestart, []string{"http.listen"}) {
			t.Fatalf("got %v, %v", needRestart, err)
		}
	}
	second := cfg.Current()
	if winners(second) != (Winners{SetPoster: 1}) || second.Incoming.Quota != 1000 || second.HTTP != cfg.HTTP {
		t.Errorf("after the reload: %+v", second)
	}
	if winners(first) != (Winners{SetHidden: 1}) || first.Store.Quota == 1000 {
		t.Errorf("the first snapshot has changed: %+v", first)
	}

	for text, want := range map[string]string{
		"":                                     "hostname: missing",
		deletes + rulesOf("poster = 1"):        "cm.toml:7: rule.poster",
		requiredKeys + "store.lifetime = '0s'": "until a restart",
	} {
		_, err := reload(text)
		if !strings.Contains(fmt.Sprint(err), want) || cfg.Current() != second {
			t.Errorf("%q: got %v", text, err)
		}
	}

	needRestart, err := reload(deletes)
	if err != nil || needRestart != nil || winners(cfg) != (Winners{}) {
		t.Errorf("without rules: got %v, %v, %v", needRestart, err, winners(cfg))
	}
}
