package replies

import (
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"cmmail/crypto"
	"cmmail/internal/app/config"
	"cmmail/internal/testenv"
	"cmmail/internal/testenv/teststore"
	"cmmail/internal/web/upload"
	"cmmail/storage"
)

const sender = "alice@sender.test"

// newLink stores a file, and returns its sending and the token of a link to it.
func newLink(t *testing.T, store *storage.Store, replyTo string, privacy storage.Privacy) (string, crypto.Token) {
	file, err := store.NewUpload()
	testenv.Check(t, err)
	_, err = io.WriteString(file, string(crypto.NewToken()))
	testenv.Check(t, err)
	testenv.Check(t, file.Close())

	grants, err := store.Commit(storage.Batch{
		ReplyTo: replyTo,
		Files:   []storage.File{{Upload: file, Name: "a.wav", Type: "audio/wav"}},
		Shares: []storage.Share{{
			Account:    storage.Account{Owner: sender},
			Recipients: []string{"bob@plain.test"},
			Privacy:    privacy,
		}},
	})
	testenv.Check(t, err)
	return grants[0].Sendings[0], grants[0].Tokens[0][0]
}

// newHandler returns a handler without an MTA, which is enough for every refusal.
func newHandler(store *storage.Store) *Replies {
	cfg := &config.Config{}
	cfg.Reply.Quota = 1 << 20
	cfg.Reply.PerHour = 1
	return New(cfg, store, upload.NewPool(store, "replies", 0), nil, slog.New(slog.DiscardHandler))
}

func call(h *Replies, method string, token crypto.Token, route, body string) int {
	w := httptest.NewRecorder()
	h.ServeHTTP(w, httptest.NewRequest(method, "/cm/"+string(token)+route, strings.NewReader(body)))
	return w.Code
}

func TestEveryRouteRefusesALinkThatCannotReply(t *testing.T) {
	store := teststore.Open(t).Store
	h := newHandler(store)
	sending, deleted := newLink(t, store, sender, storage.ForAnyone)
	testenv.Check(t, store.Delete(sending))
	sending, private := newLink(t, store, sender, storage.ForRecipient)
	own, err := store.NewLink(sending, "")
	testenv.Check(t, err)
	_, noAddress := newLink(t, store, "", storage.ForAnyone)

	tests := map[string]struct {
		token crypto.Token
		want  int
	}{
		"unknown":             {token: crypto.NewToken(), want: http.StatusNotFound},
		"deleted":             {token: deleted, want: http.StatusGone},
		"without its code":    {token: private, want: http.StatusForbidden},
		"the owner's":         {token: own, want: http.StatusForbidden},
		"nowhere to reply to": {token: noAddress, want: http.StatusForbidden},
	}
	routes := map[string]string{"/uploads": http.MethodPost, "/uploads/x": http.MethodPatch, "/reply": http.MethodPost}
	for name, test := range tests {
		for route, method := range routes {
			if got := call(h, method, test.token, route, "{}"); got != test.want {
				t.Errorf("%s, %s: got %d, want %d", name, route, got, test.want)
			}
		}
	}
}

func TestARefusedReplyDoesNotCountAgainstTheLimit(t *testing.T) {
	store := teststore.Open(t).Store
	h := newHandler(store)
	_, token := newLink(t, store, sender, storage.ForAnyone)

	for body, want := range map[string]int{
		`no JSON`: http.StatusBadRequest,
		`{"text": "` + strings.Repeat("x", maxTextBytes+1) + `"}`:  http.StatusRequestEntityTooLarge,
		`{"quotes": [{}` + strings.Repeat(",{}", maxQuotes) + `]}`: http.StatusRequestEntityTooLarge,
		`{"upload": "unknown"}`:                                    http.StatusNotFound,
		`{"upload": "also unknown"}`:                               http.StatusNotFound,
	} {
		if got := call(h, http.MethodPost, token, "/reply", body); got != want {
			t.Errorf("%.30s: got %d, want %d", body, got, want)
		}
	}
}
