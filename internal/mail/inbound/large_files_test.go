package inbound

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"cmmail/esmtp"
	"cmmail/internal/mail/queue"
	"cmmail/internal/testenv"
)

const filesFrom20KB = `rule = [
	{to = ['keep@*'], attachments = 'keep'},
	{to = ['huge@*'], min_size = '5MB'},
	{to = ['files@*'], other_files = '20KB'},
]`

var largeFile = testenv.Attachment("a.zip", make([]byte, 20_000))

// submit hands in a message as a user's mail client would, and returns its entry.
func (s *site) submit(t *testing.T, env esmtp.Envelope, message string) *queue.Entry {
	t.Helper()
	handler := submission{acceptor: s.Acceptor, turns: newTurns()}
	id, err := handler.Message(t.Context(), esmtp.Peer{User: user}, &env, strings.NewReader(message))
	testenv.Check(t, err)
	entry, err := s.Spool.Queue.Open(id)
	testenv.Check(t, err)
	t.Cleanup(entry.Close)
	return entry
}

func TestDeclaredSizeChangesNoOutcome(t *testing.T) {
	s := newSite(t, filesFrom20KB)
	const header = "From: " + user + "\r\nDate: Wed, 20 Jan 2027 09:00:00 +0000\r\nMessage-ID: <1@sender.test>\r\n" +
		"CM-Expires: 7d\r\n"
	// These parts are within a session's allowance only if they are read once.
	manyParts := slices.Repeat([]string{plainBody}, 150)
	for name, c := range map[string]struct{ body, want string }{
		"small":      {body: mediaBody, want: "link, link, original"},
		"large":      {body: largeFile, want: "link, attached, original"},
		"with media": {body: testenv.Multipart("outer", mediaBody, largeFile), want: "link link, link attached, original"},
		"signed":     {body: testenv.Multipart("signed", largeFile, plainBody), want: "link, attached, original"},
		"many parts": {body: testenv.Multipart("mixed", append(manyParts, largeFile)...), want: "link, attached, original"},
		"long text":  {body: plainBody + strings.Repeat("Hello\r\n", 5000), want: "text, text, original"},
	} {
		for _, size := range []int64{0, 100, 1 << 30} {
			t.Run(fmt.Sprint(name, " ", size), func(t *testing.T) {
				env := envelopeOf(user, "files@far.test", "b@far.test", "keep@far.test")
				env.Size = size
				entry := s.submit(t, env, header+c.body)
				if got := outcomes(&entry.Envelope); got != c.want {
					t.Errorf("got %q, want %q", got, c.want)
				}
				if s.original(t, entry) != header+c.body {
					t.Error("the original has changed")
				}
			})
		}
	}
}

// A truncator is the end of a message. When it is reached, it cuts short the files that match a pattern.
type truncator struct {
	t       *testing.T
	pattern string
}

func (e truncator) Read([]byte) (int, error) {
	paths, err := filepath.Glob(e.pattern)
	testenv.Check(e.t, err)
	for _, path := range paths {
		testenv.Check(e.t, os.Truncate(path, 100))
	}
	return 0, io.EOF
}

func TestMailThatCannotBeReadBackIsNotAcceptedInPart(t *testing.T) {
	s := newSite(t, filesFrom20KB)
	temporaryFiles := filepath.Join(filepath.Dir(t.TempDir()), "*", "tmp", "*")
	message := testenv.Multipart("outer", mediaBody, testenv.Attachment("a.zip", make([]byte, 1<<20)))
	content := io.MultiReader(strings.NewReader(message), truncator{t: t, pattern: temporaryFiles})

	env := envelopeOf(user, "files@far.test")
	handler := withReplies{filter{acceptor: s.Acceptor, turns: newTurns()}}
	_, err := handler.Message(t.Context(), esmtp.Peer{}, &env, content)
	if err == nil || esmtp.IsPermanent(err) {
		t.Errorf("got %v, want a temporary failure", err)
	}
	if left, _ := filepath.Glob(temporaryFiles); len(left) > 0 || len(s.accepted) > 0 {
		t.Errorf("%d messages are queued, and these files are left: %v", len(s.accepted), left)
	}
}

func TestNullSenderGetsNoCover(t *testing.T) {
	s := newSite(t, filesFrom20KB)
	encrypted := testenv.Attachment("smime.p7m", make([]byte, 20_000))
	for from, want := range map[string]bool{user: true, "": false} {
		if entry := s.submit(t, envelopeOf(from, "files@far.test"), encrypted); entry.Layout.IsCover() != want {
			t.Errorf("from <%s>: want a cover: %v", from, want)
		}
	}
}

func TestMessageTakenWholeLeavesNobodyItsMediaAttached(t *testing.T) {
	s := newSite(t, filesFrom20KB)
	half := testenv.Attachment("half.zip", make([]byte, 10_000))
	for inner, want := range map[string]string{
		testenv.Multipart("inner", half, half, mediaBody): "link, link, attached",
		testenv.Multipart("inner", half, half):            "link, attached, attached",
	} {
		env := envelopeOf(user, "files@far.test", "b@far.test", "huge@far.test")
		entry := s.submit(t, env, "Content-Type: message/rfc822\r\n\r\n"+inner)
		if got := outcomes(&entry.Envelope); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
