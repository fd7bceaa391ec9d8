package postfix

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"cmmail/internal/testenv"
)

// siteWith returns a site whose tables the real postmap reads. DIR in main stands for the folder of the files.
func siteWith(t *testing.T, main string, files map[string]string) *Config {
	dir := t.TempDir()
	files["main.cf"] = "compatibility_level = 3.6\n"
	for name, text := range files {
		path := filepath.Join(dir, name)
		testenv.Check(t, os.WriteFile(path, []byte(text), 0o644))
		// Postfix's programs wait while main.cf is less than a second old.
		testenv.Check(t, os.Chtimes(path, time.Time{}, time.Now().Add(-time.Hour)))
	}
	site := &Config{Main: Parse(strings.ReplaceAll(main, "DIR", dir)), Fields: Parse("local/unix/command = local")}
	site.Main["config_directory"] = dir
	site.Main["command_directory"] = filepath.Dir(testenv.Tool(t, "postmap"))
	return site
}

func TestListKeepsBracesTogether(t *testing.T) {
	got := List("a.test,b.test\n inline:{c=1, {d = 2}},, { inet:x:1, default_action=accept }")
	want := []string{"a.test", "b.test", "inline:{c=1, {d = 2}}", "{ inet:x:1, default_action=accept }"}
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestRoutesFollowClassesAndTables(t *testing.T) {
	site := siteWith(t, `mydestination = !not.test, DIR/names
		local_transport = local:host
		mailbox_transport = own:[127.0.0.1]:1
		virtual_alias_domains = inline:{alias.test=1, a@box.test=b@box.test, root=a@box.test}
		virtual_mailbox_domains = proxy:texthash:DIR/boxes, moved.test
		virtual_transport = virtual
		transport_maps = inline:{moved.test=smtp:[127.0.0.1]:2, box.test=:}`,
		map[string]string{"names": "# old.test\nLocal.test not.test\n", "boxes": "box.test ok\n"})

	for domain, want := range map[string]string{
		"local.test": "mydestination mailbox_transport own:[127.0.0.1]:1",
		"alias.test": "virtual_alias_domains",
		"box.test":   "virtual_mailbox_domains virtual_transport virtual",
		"moved.test": "virtual_mailbox_domains transport_maps smtp:[127.0.0.1]:2",
		"not.test":   "",
		"old.test":   "",
	} {
		route, err := site.RouteOf(t.Context(), domain)
		testenv.Check(t, err)
		if got := strings.TrimSpace(route.Class.Domains + " " + route.Parameter + " " + route.Value); got != want {
			t.Errorf("%s: got %q, want %q", domain, got, want)
		}
	}
	for parameter, want := range map[string]string{
		"virtual_alias_domains":   "alias.test",
		"virtual_mailbox_domains": "box.test moved.test",
	} {
		if got := strings.Join(site.Domains(t.Context(), parameter), " "); got != want {
			t.Errorf("%s: got %q, want %q", parameter, got, want)
		}
	}
}

func TestATableLacksADomainOnlyIfThatIsSure(t *testing.T) {
	site := siteWith(t, "logins = regexp:DIR/logins, inline:{b@listed.test=b}\nbroken = unknown:DIR/none",
		map[string]string{"logins": "# /@new\\.test$/\n/@all\\.test$/ x\n/^a@one\\.test$/ a\n/^a@new\\.test\\.test$/ a\n"})
	isLacked := map[string]bool{"all.test": false, "one.test": false, "listed.test": false, "new.test": true}
	for domain, want := range isLacked {
		if got := site.LacksDomain(t.Context(), site.Main["logins"], domain); got != want {
			t.Errorf("%s: got %t, want %t", domain, got, want)
		}
	}
	if site.LacksDomain(t.Context(), site.Main["broken"], "new.test") {
		t.Error("a table that cannot be read lacks a domain")
	}
}

func TestAliasesAreFollowedToTheirMailboxes(t *testing.T) {
	site := siteWith(t, `myorigin = DIR/mailname
		mydestination = local.test
		virtual_alias_maps = inline:{{a@box.test = a@box.test, b@box.test}, b@box.test=root, @old.test=@box.test}
		alias_maps = inline:{root=admin, {admin = "|run it", /file, c, root}}`,
		map[string]string{"mailname": "local.test\n"})

	if got := site.Expand(t.Context(), "a@old.test"); !slices.Equal(got, []string{"a@box.test", "root@local.test"}) {
		t.Errorf("virtual aliases give %q", got)
	}
	if got := site.Mailboxes(t.Context(), "a@box.test"); !slices.Equal(got, []string{"a@box.test", "c@local.test"}) {
		t.Errorf("all aliases give %q", got)
	}
}
