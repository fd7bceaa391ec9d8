package linkscan

import (
	"encoding/base64"
	"html"
	"net/url"
	"regexp"
	"strings"
)

var (
	// queryGateway matches the gateways that carry their target in the query. Any other URL with a link in its query
	// is the user's own, and does not count as a wrapper.
	queryGateway = regexp.MustCompile(`(?i)^https?://([a-z0-9-]+\.)*` +
		`(safelinks\.protection\.[a-z0-9.]+|urldefense\.proofpoint\.com|linkprotect\.cudasvc\.com|trendmicro\.com)` +
		`(:443)?/|^https://www\.google\.com/url\?`)
	// lastParameter matches what Safe Links, Proofpoint and Google put at the end of their URLs.
	lastParameter = regexp.MustCompile(`[&;](reserved=0|e=|usg=[\w-]{20,})$`)

	// proofpointV2Escapes turns the target in Proofpoint's second format into ordinary percent-encoding.
	proofpointV2Escapes = strings.NewReplacer("-", "%", "_", "/")
	// proofpointV3 has groups for the target, and for the characters that were moved out of it.
	proofpointV3 = regexp.MustCompile(`^https://urldefense\.[a-z.]+/v3/__(.+?)__;([\w-]*)!?(\S*?\$|\S*)`)
	// proofpointV3Placeholder matches what stands for those characters in the target.
	proofpointV3Placeholder = regexp.MustCompile(`\*(\*.)?`)
)

// A wrapper is a gateway's URL at the start of a string.
type wrapper struct {
	target string // the URL that it leads to, or "" if there is no wrapper
	length int    // in the string
	whole  bool   // it has the ending that the gateway gives to its URLs
}

// unwrap reads a wrapper at the start of s.
func unwrap(s string) wrapper {
	if groups := proofpointV3.FindStringSubmatch(s); groups != nil {
		return wrapper{
			target: decodeProofpointV3(groups[1], groups[2]),
			length: len(groups[0]),
			whole:  strings.HasSuffix(groups[0], "$"),
		}
	}
	if !queryGateway.MatchString(s) {
		return wrapper{}
	}
	// Punctuation at the end belongs to the sentence.
	s = strings.TrimRight(s, ".,)]")
	return wrapper{target: targetInQuery(s), length: len(s), whole: lastParameter.MatchString(s)}
}

// targetInQuery returns the first parameter of a gateway's URL that is itself a URL, or "".
func targetInQuery(gatewayURL string) string {
	_, query, _ := strings.Cut(html.UnescapeString(gatewayURL), "?")
	for pair := range strings.SplitSeq(query, "&") {
		key, escaped, _ := strings.Cut(pair, "=")
		if key == "u" && strings.Contains(gatewayURL, "proofpoint.com/v2/") {
			escaped = proofpointV2Escapes.Replace(escaped)
		}
		value, err := url.PathUnescape(escaped)
		if err != nil {
			continue
		}
		if scheme.MatchString(value[:min(len(value), len("https://"))]) {
			return value
		}
	}
	return ""
}

// decodeProofpointV3 puts back the characters that Proofpoint's third format moves behind the URL, in base64.
func decodeProofpointV3(target, moved string) string {
	characters, _ := base64.RawURLEncoding.DecodeString(moved)
	target = proofpointV3Placeholder.ReplaceAllStringFunc(target, func(placeholder string) string {
		taken := characters[:min(runLength(placeholder), len(characters))]
		characters = characters[len(taken):]
		return string(taken)
	})

	// Proofpoint may drop one of the slashes after the scheme.
	name, rest, _ := strings.Cut(target, ":/")
	if !strings.HasPrefix(rest, "/") {
		return name + "://" + rest
	}
	return target
}

// runLength returns for how many characters a placeholder stands: "*" for one, "**A" for two, "**B" for three.
func runLength(placeholder string) int {
	if placeholder == "*" {
		return 1
	}
	const digits = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_"
	return 2 + max(0, strings.IndexByte(digits, placeholder[2]))
}
