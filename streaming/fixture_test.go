package streaming

import (
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"cmmail/internal/media/rendition"
	"cmmail/internal/network/safehttp"
	"cmmail/internal/testenv"
	"cmmail/internal/testenv/teststore"
	"cmmail/storage"
)

const content = "<html><script>alert(1)</script></html>"

// A site serves one link, to a file that holds content. It converts nothing.
type site struct {
	t       *testing.T
	store   *storage.Store
	handler http.Handler
	path    string
	sending string
}

type noMaker struct{}

func (noMaker) Works() bool {
	return false
}

func (noMaker) Want(string, rendition.Urgency) {}

// newSite gives the share an owner, and a recipient.
func newSite(t *testing.T, name, mediaType string, share storage.Share) *site {
	store := teststore.Open(t).Store
	upload, err := store.NewUpload()
	testenv.Check(t, err)
	io.WriteString(upload, content)
	testenv.Check(t, upload.Close())

	share.Owner = "a@sender.test"
	share.Recipients = []string{"member@far.test"}
	grants, err := store.Commit(storage.Batch{
		From:    "The Boss <boss@corp.test>",
		ReplyTo: "other@else.test",
		Files:   []storage.File{{Upload: upload, Name: name, Type: mediaType}},
		Shares:  []storage.Share{share},
	})
	testenv.Check(t, err)

	return &site{
		t:       t,
		store:   store,
		path:    "/cm/" + string(grants[0].Tokens[0][0]),
		sending: grants[0].Sendings[0],
		handler: Handler(Options{
			Store:    store,
			Library:  rendition.NewLibrary(store, noMaker{}, safehttp.Client{}),
			MayReply: func(*storage.Link) bool { return true },
			MailCode: func(*storage.Link, string) error { return nil },
			Log:      slog.New(slog.DiscardHandler),
		}),
	}
}

// ask sends a request like "GET /original" below the link. header holds names and values in turn.
func (s *site) ask(request, body string, header ...string) *httptest.ResponseRecorder {
	method, path, _ := strings.Cut(request, " ")
	r := httptest.NewRequest(method, s.path+path, strings.NewReader(body))
	for i := 0; i < len(header); i += 2 {
		r.Header.Set(header[i], header[i+1])
	}
	w := httptest.NewRecorder()
	s.handler.ServeHTTP(w, r)
	return w
}

func (s *site) access() storage.Access {
	entry, err := s.store.Entry(s.sending)
	testenv.Check(s.t, err)
	return entry.Links[0].Access
}

// wantInAnswer checks that an answer has each text, or lacks it if it starts with "!".
func (s *site) wantInAnswer(request string, texts ...string) {
	s.t.Helper()
	body := strings.Join(strings.Fields(s.ask(request, "").Body.String()), " ")
	for _, text := range texts {
		unwanted, isUnwanted := strings.CutPrefix(text, "!")
		if strings.Contains(body, unwanted) == isUnwanted {
			s.t.Errorf("%s: want %q, got %s", request, text, body)
		}
	}
}
