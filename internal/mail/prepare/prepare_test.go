package prepare

import (
	"fmt"
	"testing"

	"cmmail/internal/mail/queue"
	"cmmail/internal/mail/rewrite"
)

func TestMailThatWasTriedIsNotRevised(t *testing.T) {
	pending := &queue.Envelope{Pending: &queue.Pending{}}
	if !IsPending(pending, make([]queue.State, 2)) {
		t.Error("fresh mail with pending work is not revised")
	}
	if IsPending(pending, []queue.State{{}, {Tries: 1}}) || IsPending(&queue.Envelope{}, make([]queue.State, 2)) {
		t.Error("mail that was tried, or has no pending work, is revised")
	}
}

func passage(url string, end float64) rewrite.LinkMatch {
	match := rewrite.LinkMatch{Own: true}
	match.URL = url
	match.End = end
	return match
}

func TestWhichPassagesAreQuoted(t *testing.T) {
	inHistory := passage("history", 5)
	inHistory.Quoted = true
	inAttachedMail := passage("attached", 5)
	inAttachedMail.Own = false
	links := []rewrite.LinkMatch{
		passage("a", 5), passage("a", 5), passage("a", 9), passage("whole", 0), inHistory, inAttachedMail,
	}
	var got []string
	for _, marked := range markedPassages(links) {
		got = append(got, fmt.Sprint(marked.URL, marked.End))
	}
	if fmt.Sprint(got) != "[a5 a9]" {
		t.Errorf("got %v", got)
	}

	for n := range 100 {
		links = append(links, passage("b", float64(n+1)))
	}
	if got := len(markedPassages(links)); got != maxLookups {
		t.Errorf("%d passages of one mail are looked up", got)
	}
}

func TestWhichRecordingAnswersAPassage(t *testing.T) {
	if recordingFor(1, 2, 2) != 1 || recordingFor(1, 3, 2) != 0 || recordingFor(1, 2, 3) != 0 {
		t.Error("each passage has its own recording if, and only if, the numbers match")
	}
}

func TestWhichSMILSourcesAreWholeLinks(t *testing.T) {
	const link = "https://media.sender.test/cm/abcdefghijklmnopqrstuvwxyz"
	for src, want := range map[string]string{
		link:                  link,
		link + "/original":    link,
		link + "/master.m3u8": link,
		link + "/poster.jpg":  "",
		"see " + link:         "",
		"clip.wav":            "",
	} {
		if got := wholeLink(src); got != want {
			t.Errorf("%s: got %q", src, got)
		}
	}
}

func TestAPresentationsPiecesCountOnceAgainstTheQuota(t *testing.T) {
	r := &revision{entry: &queue.Entry{}, added: []addedFile{{covers: []int{2, 0, 2}}}}
	r.entry.Files = []queue.File{{Size: 1}, {Size: 10}, {Size: 100}}
	if got := r.coveredSize(); got != 101 {
		t.Errorf("got %d", got)
	}
}
