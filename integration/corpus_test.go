package integration

import (
	"crypto/sha256"
	"fmt"
	"html"
	"path/filepath"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

// wireForm turns a saved message into what a client would send: with CRLF, and without an mbox "From " line.
func wireForm(t *testing.T, path string) string {
	text := strings.NewReplacer("\r\n", "\r\n", "\n", "\r\n").Replace(readText(t, path))
	if _, rest, found := strings.Cut(text, "\n"); found && strings.HasPrefix(text, "From ") {
		text = rest
	}
	return strings.TrimSuffix(text, "\r\n") + "\r\n"
}

func TestPublicMailArrivesByteForByte(t *testing.T) {
	t.Parallel()
	s := startSystem(t)
	for i, path := range testenv.Corpus(t, "mail/*/*.eml") {
		rcpt := fmt.Sprintf("r%d@plain.test", i)
		sent := wireForm(t, path)
		s.send(sent, rcpt)
		got := s.relay.wait(rcpt).data
		if !strings.HasSuffix(got, sent) || receivedField.ReplaceAllString(strings.TrimSuffix(got, sent), "") != "" {
			t.Errorf("%s was changed", path)
		}
	}
}

// An expectedShape says what must become of one of the corpus's messages from mail clients.
type expectedShape struct {
	Media     []struct{ Name, SHA256 string } // become links, in this order
	Text      []string                        // must still be there
	Kept      []string                        `json:"kept_sha256"` // the hashes of the parts that stay attached
	Untouched bool
}

func TestShapesThatClientsSend(t *testing.T) {
	t.Parallel()
	var expected map[string]expectedShape
	decodeJSON(t, readText(t, testenv.Corpus(t, "clients/expected.json")[0]), &expected)
	s := startSystem(t)

	for _, path := range testenv.Corpus(t, "clients/*.eml") {
		name := filepath.Base(path)
		t.Run(name, func(t *testing.T) {
			sent := wireForm(t, path)
			s.send(sent, name+"@plain.test")
			got := s.relay.wait(name + "@plain.test")

			if want := expected[name]; !want.Untouched {
				wantShape(t, got, want)
			} else if got.withoutReceived() != sent {
				t.Error("it was changed")
			}
		})
	}
}

func wantShape(t *testing.T, got message, want expectedShape) {
	var contentsAndHashes strings.Builder
	bodies := map[string]string{} // the first text part of each type
	for _, leaf := range got.leaves(t) {
		fmt.Fprintf(&contentsAndHashes, "%s %x ", leaf.Content, sha256.Sum256([]byte(leaf.Content)))
		if strings.HasPrefix(leaf.Type, "text/") && bodies[leaf.Type] == "" {
			bodies[leaf.Type] = html.UnescapeString(leaf.Content)
		}
	}
	wantContains(t, contentsAndHashes.String(), append(want.Text, want.Kept...)...)

	links := got.links(t)
	if len(links) != len(want.Media) || len(links) == 0 {
		t.Fatalf("got links %v", links)
	}
	for i, media := range want.Media {
		info := getJSON[struct{ Name string }](t, links[i]+"/info.json")
		content := []byte(get(t, links[i]+"/original").body)
		sum := fmt.Sprintf("%x", sha256.Sum256(content))
		if info.Name != media.Name || sum != media.SHA256 || got.holds(t, content) {
			t.Errorf("link %d gives %q, %s", i, info.Name, sum)
		}
		for _, body := range bodies {
			wantContains(t, body, links[i], media.Name, "Available until")
		}
	}
}

func TestEveryRecordingDownloadsBitForBit(t *testing.T) {
	t.Parallel()
	s := startSystem(t)
	for i, path := range testenv.Corpus(t, "media/[a-z]*.*") {
		rcpt := fmt.Sprintf("r%d@plain.test", i)
		content := testenv.Read(t, path)
		s.send(mailWith(content), rcpt)
		wantFile(t, s.relay.wait(rcpt).link(t), content)
	}
}
