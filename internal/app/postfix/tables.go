package postfix

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"

	"cmmail/internal/mail/address"
)

// List splits a value that is a list, and keeps what stands in braces together.
func List(value string) []string {
	depth := 0
	var items []string
	start := 0
	for i, r := range value + " " {
		switch {
		case r == '{':
			depth++
		case r == '}':
			depth--
		case depth <= 0 && strings.ContainsRune(", \t\r\n", r):
			if i > start {
				items = append(items, value[start:i])
			}
			start = i + 1
		}
	}
	return items
}

// Lookup returns the value of the first key that any of the tables has, or "" if none has any.
func (c *Config) Lookup(ctx context.Context, tables string, keys ...string) (string, error) {
	for _, key := range keys {
		for _, table := range List(tables) {
			value, err := c.lookUpIn(ctx, withoutProxy(table), key)
			if err != nil || value != "" {
				return value, err
			}
		}
	}
	return "", nil
}

func (c *Config) lookUpIn(ctx context.Context, table, key string) (string, error) {
	if entries, isListed := c.entries(ctx, table); isListed {
		return entries[strings.ToLower(key)], nil
	}
	out, err := c.command(ctx, "postmap", "-q", key, "--", table).Output()
	// Postmap exits with 1 for a missing key too, but then says nothing.
	if exit, ok := errors.AsType[*exec.ExitError](err); ok && exit.ExitCode() == 1 && !isFatal(exit.Stderr) {
		return "", nil
	}
	if err != nil {
		return "", fmt.Errorf("looking up %s in %s: %w", key, table, err)
	}
	return strings.TrimSpace(string(out)), nil
}

func isFatal(stderr []byte) bool {
	return strings.Contains(string(stderr), "fatal:")
}

// withoutProxy lets a table be read while Postfix is stopped.
func withoutProxy(table string) string {
	return strings.TrimPrefix(table, "proxy:")
}

// listable matches the kinds of table whose keys postmap can list.
var listable = regexp.MustCompile(`^(hash|btree|lmdb|dbm|texthash|inline):`)

// entries returns the content of a table, and reports whether that can be listed. It is read only once, because a
// site may have hundreds of domains to look up.
func (c *Config) entries(ctx context.Context, table string) (map[string]string, bool) {
	if !listable.MatchString(table) {
		return nil, false
	}
	if known, isKnown := c.tables.Load(table); isKnown {
		return known.(map[string]string), true
	}
	out, err := c.command(ctx, "postmap", "-s", "--", table).Output()
	if err != nil {
		return nil, false
	}
	entries := map[string]string{}
	for line := range strings.Lines(string(out)) {
		key, value, _ := strings.Cut(line, "\t")
		entries[strings.ToLower(key)] = strings.TrimSpace(value)
	}
	c.tables.Store(table, entries)
	return entries, true
}

// keys returns the keys of a table in order, and reports whether they can be listed.
func (c *Config) keys(ctx context.Context, table string) ([]string, bool) {
	entries, isListed := c.entries(ctx, withoutProxy(table))
	return slices.Sorted(maps.Keys(entries)), isListed
}

// patterns returns the names and the tables of a list of domains, with each file replaced by its content.
func (c *Config) patterns(parameter string) ([]string, error) {
	var patterns []string
	for _, item := range List(c.Main[parameter]) {
		if !strings.HasPrefix(item, "/") {
			patterns = append(patterns, item)
			continue
		}
		text, err := os.ReadFile(item)
		if err != nil {
			return nil, fmt.Errorf("reading %s: %w", parameter, err)
		}
		patterns = append(patterns, List(withoutComments(string(text)))...)
	}
	return patterns, nil
}

var comment = regexp.MustCompile(`(?m)^[ \t]*#.*$`)

func withoutComments(text string) string {
	return comment.ReplaceAllString(text, "")
}

func isTable(pattern string) bool {
	return strings.Contains(pattern, ":") && !strings.HasPrefix(pattern, "[")
}

// hasDomain reports whether a list of domains, such as mydestination, has one.
func (c *Config) hasDomain(ctx context.Context, parameter, domain string) (bool, error) {
	patterns, err := c.patterns(parameter)
	if err != nil {
		return false, err
	}
	matchesParents := slices.Contains(Words(c.Main["parent_domain_matches_subdomains"]), parameter)
	for _, pattern := range patterns {
		pattern, isExcluded := strings.CutPrefix(pattern, "!")
		if isTable(pattern) {
			value, err := c.Lookup(ctx, pattern, domain)
			if err != nil || value != "" {
				return value != "" && !isExcluded, err
			}
			continue
		}
		name := address.Domain("@" + pattern)
		if name == domain || (matchesParents && strings.HasSuffix(domain, "."+name)) {
			return !isExcluded, nil
		}
	}
	return false, nil
}

// Domains returns those domains of a list, such as mydestination, that can be listed. A database's cannot.
func (c *Config) Domains(ctx context.Context, parameter string) []string {
	patterns, _ := c.patterns(parameter) // A file that cannot be read has none that can be listed.
	var domains []string
	for _, pattern := range patterns {
		names := []string{pattern}
		if isTable(pattern) {
			names, _ = c.keys(ctx, pattern)
		}
		for _, name := range names {
			// The tables of addresses may serve as those of domains, and may have bare user names too.
			domain, err := address.ParseDomain(name)
			if err != nil || !strings.Contains(domain, ".") {
				continue
			}
			domains = append(domains, domain)
		}
	}
	slices.Sort(domains)
	return slices.Compact(domains)
}

// LacksDomain reports whether tables of addresses surely have none in a domain.
func (c *Config) LacksDomain(ctx context.Context, tables, domain string) bool {
	value, err := c.Lookup(ctx, tables, "postmaster@"+domain, "@"+domain)
	if err != nil || value != "" {
		return false
	}
	inDomain := func(key string) bool { return address.Domain(key) == domain }
	named := regexp.MustCompile(`(?i)[@(|:]` + regexp.QuoteMeta(domain) + `($|[^\w.-])`)
	for _, table := range List(tables) {
		kind, path, _ := strings.Cut(withoutProxy(table), ":")
		if kind == "regexp" || kind == "pcre" {
			text, err := os.ReadFile(path)
			if err != nil || named.MatchString(strings.ReplaceAll(withoutComments(string(text)), `\`, "")) {
				return false
			}
			continue
		}
		keys, isListed := c.keys(ctx, table)
		if !isListed || slices.ContainsFunc(keys, inDomain) {
			return false
		}
	}
	return true
}
