package quickstart

import (
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"cmmail/internal/app/config"
	"cmmail/internal/testenv"
)

const required = "hostname = 'mx.example.org'\ndata_dir = 'data'\npublic_url = 'https://media.example.org'\n"

// contents returns each file of a folder by its name.
func contents(t *testing.T, dir string) map[string]string {
	entries, err := os.ReadDir(dir)
	testenv.Check(t, err)
	files := map[string]string{}
	for _, entry := range entries {
		text, _ := os.ReadFile(filepath.Join(dir, entry.Name())) // A folder has none.
		files[entry.Name()] = string(text)
	}
	return files
}

// isSubsequence reports whether after has every byte of before, in order.
func isSubsequence(before, after string) bool {
	for i := range len(after) {
		if before != "" && before[0] == after[i] {
			before = before[1:]
		}
	}
	return before == ""
}

// releasedSite returns a folder with the logins of the first release, and with a configuration.
func releasedSite(t *testing.T, text string) Options {
	dir := dirWithKey(t, "mail")
	testenv.Check(t, os.WriteFile(filepath.Join(dir, configName), []byte(text), 0o644))
	testenv.Check(t, os.WriteFile(filepath.Join(dir, loginsName), testenv.Read(t, "testdata/released_logins"), 0o644))
	return Options{Domains: []string{"Example.NET"}, Dir: dir}
}

func TestAddingADomainLosesNothing(t *testing.T) {
	released := string(testenv.Read(t, "testdata/released.toml"))
	const (
		one   = required + "local_domains = ['example.org']\n"
		route = "lmtp://127.0.0.1:24"
		key   = "{domain = 'example.org', selector = 's', key_file = 'dkim-rsa.key'}"
	)
	for name, c := range map[string]struct{ text, route string }{
		"as released":          {text: released},
		"saved on Windows":     {text: "\uFEFF" + strings.ReplaceAll(released, "\n", "\r\n")},
		"a legacy code page":   {text: "# Gr\xfc\xdfe\n" + released},
		"a rule, and no end":   {text: released + "[[rule]]\nto = ['x@*']\nhidden = true # why"},
		"a list with comments": {text: required + "'local_domains' = [ # ]\n 'example.org', # \"x\"\n]"},
		"keys in a list":       {text: one + "dkim = [ # ours\n" + key + "]\n"},
		"an empty list":        {text: one + "dkim = []\n"},
		"a table of routes":    {text: one + "[delivery.routes]\n'Example.org' = '" + route + "' # ours", route: route},
		"a dotted route":       {text: one + "[delivery]\r\nroutes.'example.org' = '" + route + "'\r\n", route: route},
		"inline routes":        {text: one + "delivery = {routes = {'example.org' = '" + route + "'}}\n", route: route},
		"a route of its own":   {text: one + "[delivery.routes]\n'example.org' = 'a:1'\n'example.net' = 'b:1'", route: "b:1"},
	} {
		t.Run(name, func(t *testing.T) {
			opts := releasedSite(t, c.text)
			before := contents(t, opts.Dir)
			var out strings.Builder
			testenv.Check(t, Run(t.Context(), opts, &out))

			after := contents(t, opts.Dir)
			for file, text := range before {
				if !isSubsequence(text, after[file]) {
					t.Errorf("%s has become:\n%s", file, after[file])
				}
			}
			cfg, err := config.Load(filepath.Join(opts.Dir, configName))
			testenv.Check(t, err)
			if fmt.Sprint(cfg.LocalDomains) != "[example.org example.net]" {
				t.Errorf("the domains are %v", cfg.LocalDomains)
			}
			if hop := cfg.Delivery.Routes["example.net"]; c.route != "" && hop.String() != c.route {
				t.Errorf("the route is %v", hop)
			}
			printed := out.String()
			if strings.Count(printed, "._domainkey.example.net. TXT") != 2 || strings.Count(printed, "_domainkey") != 2 {
				t.Errorf("printed:\n%s", printed)
			}
			// Only in the first domain does a login need no domain.
			if !strings.HasSuffix(after[loginsName], `@example\.net$/  ${1}@example.net`+"\n") {
				t.Errorf("the logins are:\n%s", after[loginsName])
			}

			testenv.Check(t, Run(t.Context(), opts, io.Discard))
			if !maps.Equal(contents(t, opts.Dir), after) {
				t.Error("the second run changed something")
			}
		})
	}
}

func TestAFailedRunLeavesTheConfigurationAndCanBeRepeated(t *testing.T) {
	released := string(testenv.Read(t, "testdata/released.toml"))
	// A folder in a file's place makes the step that needs the file fail.
	for _, blocked := range []string{"dkim-example.net-ed25519.key", setupName, ".sender_logins.new", ".cmmail.toml.new"} {
		opts := releasedSite(t, released)
		testenv.Check(t, os.MkdirAll(filepath.Join(opts.Dir, blocked, "full"), 0o700))
		err := Run(t.Context(), opts, io.Discard)
		if !strings.Contains(fmt.Sprint(err), blocked) || contents(t, opts.Dir)[configName] != released {
			t.Errorf("without %s: got %v, or another configuration", blocked, err)
		}

		testenv.Check(t, os.RemoveAll(filepath.Join(opts.Dir, blocked)))
		testenv.Check(t, Run(t.Context(), opts, io.Discard))
		files := contents(t, opts.Dir)
		if strings.Count(files[loginsName], `@example\.net`) != 1 || strings.Count(files[setupName], "_domainkey") != 2 {
			t.Errorf("after %s:\n%s%s", blocked, files[loginsName], files[setupName])
		}
	}
}

func TestALinkedConfigurationKeepsItsLinkAndMode(t *testing.T) {
	opts := releasedSite(t, string(testenv.Read(t, "testdata/released.toml")))
	link := filepath.Join(opts.Dir, configName)
	target := filepath.Join(t.TempDir(), "managed.toml")
	testenv.Check(t, os.Rename(link, target))
	testenv.Check(t, os.Symlink(target, link))
	testenv.Check(t, os.Chmod(target, 0o664))

	testenv.Check(t, Run(t.Context(), opts, io.Discard))
	info, err := os.Stat(target)
	testenv.Check(t, err)
	if text := string(testenv.Read(t, target)); info.Mode() != 0o664 || !strings.Contains(text, "example.net") {
		t.Errorf("the file has the mode %s, and holds:\n%s", info.Mode(), text)
	}
}
