package mta

import (
	"errors"
	"log/slog"
	"slices"
	"testing"

	"cmmail/internal/account/policy"
	"cmmail/internal/app/config"
	"cmmail/internal/network/safehttp"
	"cmmail/internal/testenv"
	"cmmail/internal/testenv/teststore"
	"cmmail/storage"
)

func TestOnlyThoseWhoWantRemindersGetThem(t *testing.T) {
	store := teststore.Open(t)
	cfg := &config.Config{Hostname: "mail.x", DataDir: store.Dir, LocalDomains: []config.Domain{"x"}, Store: config.Store{Reminders: true}, Delivery: config.Delivery{Relay: config.Hop{Address: "127.0.0.1:9"}}}
	m, err := New(cfg, store.Store, nil, safehttp.Client{}, slog.New(slog.DiscardHandler))
	testenv.Check(t, err)
	testenv.Check(t, policy.ChangeSettings(store.Store, "z@x", func(s *policy.Settings) { s.Reminders = new(false) }))
	unplayed := []storage.Entry{{Sending: storage.Sending{Name: "clip.mov"}}}
	testenv.Check(t, errors.Join(m.Remind("a@x", unplayed), m.Remind("z@x", unplayed)))
	var to []string
	for q := range m.List() {
		to = append(to, q.Recipients[0].Address)
	}
	if !slices.Equal(to, []string{"a@x"}) {
		t.Errorf("reminders went to %v", to)
	}
}
