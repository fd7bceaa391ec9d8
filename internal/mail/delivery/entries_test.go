package delivery

import (
	"errors"
	"testing"

	"cmmail/esmtp"
	"cmmail/internal/mail/queue"
)

// countingOpen returns a function that opens an entry with some links, and counts its calls.
func countingOpen(links int, calls *int) func() (*sharedEntry, error) {
	return func() (*sharedEntry, error) {
		*calls++
		entry := &queue.Entry{}
		entry.Recipients = make([]esmtp.Recipient, links/100)
		entry.Files = make([]queue.File, 100)
		return &sharedEntry{Entry: entry}, nil
	}
}

func TestAnEntryIsReadOnceForATryOfAllItsRecipients(t *testing.T) {
	var cache entryCache
	msg := &message{}
	reads := 0
	for range 3 {
		first, _ := cache.get(msg, countingOpen(100, &reads))
		second, _ := cache.get(msg, countingOpen(100, &reads))
		if first != second {
			t.Error("two turns have an entry each")
		}
		cache.put(msg)
		cache.put(msg)
	}
	cache.forget(msg)
	if reads != 1 || len(cache.places) > 0 {
		t.Errorf("%d reads, and %d entries stay open", reads, len(cache.places))
	}
}

func TestUnusedEntriesAreBounded(t *testing.T) {
	for links, want := range map[int]int{100: maxUnusedEntries, 100_000: maxUnusedLinks / 100_000} {
		var cache entryCache
		for range 100 {
			msg := &message{}
			cache.get(msg, countingOpen(links, new(int)))
			cache.put(msg)
		}
		if len(cache.places) != want {
			t.Errorf("%d entries of %d links stay open, want %d", len(cache.places), links, want)
		}
	}
}

func TestAFailureToReadAnEntryIsNotKept(t *testing.T) {
	var cache entryCache
	msg := &message{}
	cache.get(msg, func() (*sharedEntry, error) { return nil, errors.New("no descriptors") })
	cache.put(msg)
	if _, err := cache.get(msg, countingOpen(100, new(int))); err != nil {
		t.Errorf("the next turn gets %v", err)
	}
}

func TestAPosterIsReadOnceForEachMedia(t *testing.T) {
	var cache posterCache
	reads := 0
	for _, media := range []string{"a", "a", "a", "b"} {
		jpeg, err := cache.get(0, media, func() ([]byte, error) {
			reads++
			return []byte(media), nil
		})
		if err != nil || string(jpeg) != media {
			t.Errorf("media %s has the poster %q (%v)", media, jpeg, err)
		}
	}
	if reads != 2 {
		t.Errorf("%d reads", reads)
	}
}
