package demo

import (
	"bytes"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"cmmail/esmtp"
	"cmmail/internal/testenv"
)

func TestOnlyMediaCanBeSent(t *testing.T) {
	_, err := openAttachment("inbox.html")
	if !strings.Contains(fmt.Sprint(err), "inbox.html is not audio or video") {
		t.Errorf("got %v", err)
	}
}

func TestTheInboxReadsTheSampleMail(t *testing.T) {
	a, err := openAttachment("")
	testenv.Check(t, err)
	defer a.file.Close()
	var source bytes.Buffer
	testenv.Check(t, a.writeMessage(&source))

	m := parseMessage(source.Bytes())
	if m.Subject != "Have a look at this" || m.Plain != plainBody || m.HTML != htmlBody {
		t.Errorf("got %q with %q and %q", m.Subject, m.Plain, m.HTML)
	}
	if !strings.Contains(m.Source, "Content-Type: video/mp4") {
		t.Error("the video is not attached")
	}
}

func TestEachRecipientGetsAPage(t *testing.T) {
	const link = "http://127.0.0.1:8080/cm/abc"
	box := newInbox()
	envelope := &esmtp.Envelope{Recipients: []esmtp.Recipient{{Address: "bob@a.test"}, {Address: "carol@a.test"}}}
	_, err := box.Message(t.Context(), esmtp.Peer{}, envelope, strings.NewReader("Content-Type: text/plain\n\n"+link))
	testenv.Check(t, err)
	if got := <-box.firstLink; got != link {
		t.Errorf("the first link is %q", got)
	}

	for query, want := range map[string]int{"": 200, "mail=1": 200, "mail=2": 404, "mail=-1": 404} {
		w := httptest.NewRecorder()
		box.showPage(w, httptest.NewRequest(http.MethodGet, "/?"+query, nil))
		if w.Code != want || (want == 200 && !strings.Contains(w.Body.String(), "To carol@a.test")) {
			t.Errorf("%q: got %d, %s", query, w.Code, w.Body)
		}
	}
}

func TestViews(t *testing.T) {
	m := message{Plain: "<http://a.test/cm/x>", HTML: "<b>rich</b>", Source: "Subject: raw"}
	for view, want := range map[string]string{
		"":       "<b>rich</b>",
		"plain":  `&lt;<a href="http://a.test/cm/x">http://a.test/cm/x</a>&gt;`,
		"source": "Subject: raw</pre>",
	} {
		if got := m.render(view); !strings.Contains(got, want) {
			t.Errorf("%q: got %s, want %s", view, got, want)
		}
	}
}

func TestTheGreetingQuotesThePath(t *testing.T) {
	l, err := net.Listen("tcp", anyPort)
	testenv.Check(t, err)
	defer l.Close()
	d := &demo{configPath: "/tmp/my files/cmmail.toml", inboxHTTP: l}
	if got := d.greeting("a link"); !strings.Contains(got, "list --config '/tmp/my files/cmmail.toml'\n") {
		t.Errorf("got %s", got)
	}
}
