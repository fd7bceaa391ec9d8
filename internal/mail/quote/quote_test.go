package quote

import (
	"testing"

	"cmmail/esmtp"
	"cmmail/internal/mail/queue"
	"cmmail/storage"
)

func TestWhoMayQuotePrivateMedia(t *testing.T) {
	const open, restricted, sealed = storage.ForAnyone, storage.ForRecipient, storage.Sealed
	ours := &storage.Link{}
	ours.Sending.Owner = "a@x"
	ours.Recipient = "B+tag@x"

	for name, c := range map[string]struct {
		owner      string
		quoted     storage.Privacy
		link       *storage.Link
		recipients [2]storage.Privacy
		allowed    bool
	}{
		"an open link":                   {"z@x", open, nil, [2]storage.Privacy{open, open}, true},
		"its recipient":                  {"b@x", restricted, ours, [2]storage.Privacy{restricted, restricted}, true},
		"its sender":                     {"a@x", restricted, ours, [2]storage.Privacy{restricted, restricted}, true},
		"someone it was passed to":       {"z@x", restricted, ours, [2]storage.Privacy{restricted, restricted}, false},
		"another system's restricted":    {"b@x", restricted, nil, [2]storage.Privacy{restricted, restricted}, false},
		"sealed, to sealed":              {"z@x", sealed, ours, [2]storage.Privacy{sealed, sealed}, true},
		"sealed, with one open receiver": {"b@x", sealed, ours, [2]storage.Privacy{sealed, open}, false},
	} {
		env := &queue.Envelope{Owner: c.owner, Privacy: c.recipients[:]}
		env.Recipients = make([]esmtp.Recipient, 2)
		if err := CheckPrivacy(env, c.quoted, c.link); (err == nil) != c.allowed {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
