package config

import (
	"errors"
	"fmt"
	"strings"
	"unicode"

	"golang.org/x/net/idna"
	"golang.org/x/text/unicode/norm"

	"cmmail/internal/mail/address"
)

// punycodePrefix starts the ASCII spelling of a label that is not ASCII (RFC 5890 §2.3.2.1).
const punycodePrefix = "xn--"

// addressText returns the form of an address that patterns are matched with: that of its owner, with the domain in
// Unicode, because a star can stand for part of a label only in that spelling. The null sender is "".
func addressText(addr string) string {
	if addr == "" {
		return ""
	}
	owner := address.Owner(addr)
	if !strings.Contains(owner, punycodePrefix) {
		return foldText(owner)
	}
	local, domain := address.Split(owner)
	return foldText(local + "@" + toUnicode(domain))
}

func toUnicode(domain string) string {
	decoded, err := idna.ToUnicode(domain)
	if err != nil {
		return domain
	}
	return decoded
}

// foldText removes the differences that patterns ignore: letter case, how accents are encoded, and outer spaces.
func foldText(text string) string {
	text = strings.ToLower(strings.TrimSpace(text))
	if address.IsASCII(text) {
		return text
	}
	return norm.NFC.String(text)
}

// parseAddressPattern returns a pattern for what [addressText] returns.
func parseAddressPattern(written string) (string, error) {
	pattern := foldText(written)
	if pattern == "" || pattern == "<>" {
		return "", nil
	}
	local, domain := address.Split(pattern)
	hasDomain := strings.Contains(pattern, "@")
	isQuoted := strings.HasPrefix(local, `"`)

	switch {
	case strings.HasPrefix(pattern, ".*"):
		return "", errors.New(`is a regular expression, and only "*" is special: write it like "*@example.org"`)
	case !isQuoted && strings.ContainsFunc(local, isNeverInLocalPart):
		return "", errors.New(`fits no address: put one bare address in each pair of quotes, like "bob@example.org"`)
	case !hasDomain && !strings.Contains(pattern, "*"):
		return "", fmt.Errorf(`is not an address: write "*@%s" for a domain, or "%s@*" for a user`, pattern, pattern)
	case !hasDomain:
		return parsePatternWithoutDomain(pattern)
	case local == "":
		return "", fmt.Errorf(`fits no address: write "*%s" for a whole domain`, pattern)
	}

	if plus := strings.IndexByte(local, '+'); plus > 0 && !isQuoted {
		local = local[:plus]
		if strings.Trim(local, "*") == "" {
			return "", errors.New("would fit everyone in the domain, because a +tag is ignored: name the user")
		}
	}
	domain, err := parseDomainPattern(domain)
	if err != nil {
		return "", err
	}
	return local + "@" + domain, nil
}

func isNeverInLocalPart(r rune) bool {
	return unicode.IsSpace(r) || unicode.IsControl(r) || strings.ContainsRune(`<>,;@\`, r)
}

// parsePatternWithoutDomain takes a pattern like "noreply*" or "*.example.org", in which a star covers the "@".
func parsePatternWithoutDomain(pattern string) (string, error) {
	if strings.IndexByte(pattern, '+') > 0 {
		return "", errors.New(`has a +tag, which is ignored: write it like "bob@*"`)
	}
	labels := strings.Split(pattern, ".")
	for i, label := range labels {
		if !strings.Contains(label, "*") {
			labels[i] = toUnicode(label)
		}
	}
	return strings.Join(labels, "."), nil
}

func parseDomainPattern(pattern string) (string, error) {
	if strings.HasPrefix(pattern, "[") && strings.HasSuffix(pattern, "]") {
		return pattern, nil
	}
	labels := strings.Split(strings.TrimSuffix(pattern, "."), ".")
	for i, label := range labels {
		hasStar := strings.Contains(label, "*")
		if hasStar && strings.Contains(label, punycodePrefix) {
			return "", errors.New(`has a "*" inside an xn-- name: write that name in its own letters`)
		}
		if hasStar && !address.IsASCII(label) {
			continue
		}
		ascii, err := address.ParseDomain(strings.ReplaceAll(label, "*", "a"))
		if err != nil {
			return "", errors.New(`fits no address: after the "@", write a domain, in which only "*" is special`)
		}
		if !hasStar {
			labels[i] = toUnicode(ascii)
		}
	}
	return strings.Join(labels, "."), nil
}

// addressPatterns returns the patterns of a list that [Load] has checked.
func addressPatterns(written []string) []string {
	var patterns []string
	for _, text := range written {
		pattern, err := parseAddressPattern(text)
		if err != nil {
			continue
		}
		patterns = append(patterns, pattern)
	}
	return patterns
}
