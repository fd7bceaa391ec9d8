package integration

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"html"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

// onTheWire makes a saved message into what a client would send.
func onTheWire(t *testing.T, path string) string {
	text := regexp.MustCompile(`\r?\n`).ReplaceAllString(string(testenv.Read(t, path)), "\r\n")
	return strings.TrimSuffix(regexp.MustCompile(`^From .*\n`).ReplaceAllString(text, ""), "\r\n") + "\r\n"
}

func TestPublicMailArrivesByteForByte(t *testing.T) {
	t.Parallel()
	s := startSystem(t)
	for i, path := range testenv.Corpus(t, "mail/*/*.eml") {
		rcpt, sent := fmt.Sprintf("r%d@plain.test", i), onTheWire(t, path)
		s.send(sent, rcpt)
		if got := s.relay.wait(rcpt).data; !strings.HasSuffix(got, sent) || traceField.ReplaceAllString(strings.TrimSuffix(got, sent), "") != "" {
			t.Errorf("%s was changed", path)
		}
	}
}

func TestShapesThatClientsSend(t *testing.T) {
	t.Parallel()
	var expected map[string]struct {
		Media     []struct{ Name, SHA256 string }
		Text      []string
		Kept      []string `json:"kept_sha256"`
		Untouched bool
	}
	check(t, json.Unmarshal(testenv.Read(t, testenv.Corpus(t, "clients/expected.json")[0]), &expected))
	s := startSystem(t)
	for _, path := range testenv.Corpus(t, "clients/*.eml") {
		t.Run(filepath.Base(path), func(t *testing.T) {
			want, rcpt, sent := expected[filepath.Base(path)], filepath.Base(path)+"@plain.test", onTheWire(t, path)
			s.send(sent, rcpt)
			got := s.relay.wait(rcpt)
			if want.Untouched {
				if got.belowTrace() != sent {
					t.Error("it was changed")
				}
				return
			}
			var all string
			bodies := map[string]string{}
			for _, leaf := range got.leaves(t) {
				all += fmt.Sprintf("%s %x ", leaf.Content, sha256.Sum256([]byte(leaf.Content)))
				if strings.HasPrefix(leaf.Type, "text/") && bodies[leaf.Type] == "" {
					bodies[leaf.Type] = html.UnescapeString(leaf.Content)
				}
			}
			wantAll(t, all, append(want.Text, want.Kept...)...)
			links := got.links(t)
			if len(links) != len(want.Media) || len(links) == 0 {
				t.Fatalf("got links %v", links)
			}
			for i, media := range want.Media {
				var info struct{ Name string }
				check(t, json.Unmarshal([]byte(get(t, links[i]+"/info.json").body), &info))
				content := get(t, links[i]+"/original").body
				if sum := fmt.Sprintf("%x", sha256.Sum256([]byte(content))); info.Name != media.Name || sum != media.SHA256 || got.holds(t, []byte(content)) {
					t.Errorf("link %d gives %q, %s", i, info.Name, sum)
				}
				for _, body := range bodies {
					wantAll(t, body, links[i], media.Name, "Available until")
				}
			}
		})
	}
}

func TestEveryRecordingDownloadsBitForBit(t *testing.T) {
	t.Parallel()
	s := startSystem(t)
	for i, path := range testenv.Corpus(t, "media/[a-z]*.*") {
		rcpt, content := fmt.Sprintf("r%d@plain.test", i), testenv.Read(t, path)
		s.send(mailWith(content), rcpt)
		wantFile(t, s.relay.wait(rcpt).link(t), content)
	}
}
