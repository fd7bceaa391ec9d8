package expiry

import (
	"bytes"
	"fmt"
	"io"
	"log"
	"log/slog"
	"net"
	"strings"
	"testing"
	"time"

	goimap "github.com/emersion/go-imap/v2"
	"github.com/emersion/go-imap/v2/imapclient"
	"github.com/emersion/go-imap/v2/imapserver"
	"github.com/emersion/go-imap/v2/imapserver/imapmemserver"

	"cmmail/internal/app/config"
	"cmmail/internal/mail/imap"
	"cmmail/internal/testenv"
	"cmmail/storage"
)

const watchedUser = "a@x"

// A watchTest is a watcher of one user, who has sent file 0. Their mailbox is on an IMAP server
// in memory.
type watchTest struct {
	t       *testing.T
	store   *testStore
	watcher *Watcher
	client  *imapclient.Client
	sending string
}

func newWatchTest(t *testing.T) *watchTest {
	addr := serveIMAP(t)
	client, err := imapclient.DialInsecure(addr, nil)
	testenv.Check(t, err)
	t.Cleanup(func() { client.Close() })
	testenv.Check(t, client.Login(watchedUser, "").Wait())

	cfg := &config.Config{}
	cfg.IMAP.Server.Address = addr
	cfg.IMAP.MasterUser = watchedUser // this server lets nobody act for another
	testenv.Check(t, cfg.PublicURL.UnmarshalText([]byte("https://media.test")))
	store := newTestStore(t, Policy{})
	store.clock.Store(time.Now().Unix())
	watcher, err := NewWatcher(cfg, store.Store, slog.New(slog.DiscardHandler))
	testenv.Check(t, err)

	hold := storage.Keeper{User: watchedUser, Mark: "MARK", Withdraws: true, InSent: true, Replaces: "<1@x>"}
	grant := store.send("queued", watchedUser, 0, time.Hour, hold)
	testenv.Check(t, store.Release("queued"))
	return &watchTest{t: t, store: store, watcher: watcher, client: client, sending: grant.Sendings[0]}
}

// serveIMAP returns the address of a server on loopback.
func serveIMAP(t *testing.T) string {
	user := imapmemserver.NewUser(watchedUser, "")
	testenv.Check(t, user.Create(imap.Inbox, nil))
	testenv.Check(t, user.Create("Sent", nil))
	users := imapmemserver.New()
	users.AddUser(user)

	server := imapserver.New(&imapserver.Options{
		NewSession: func(*imapserver.Conn) (imapserver.Session, *imapserver.GreetingData, error) {
			return users.NewSession(), nil, nil
		},
		Caps:         goimap.CapSet{goimap.CapIMAP4rev1: {}, goimap.CapUIDPlus: {}},
		InsecureAuth: true,
		Logger:       log.New(io.Discard, "", 0),
	})
	l, err := net.Listen("tcp", "127.0.0.1:0")
	testenv.Check(t, err)
	go server.Serve(l)
	t.Cleanup(func() { server.Close() })
	return l.Addr().String()
}

// saveCopy puts a mail with a file into Sent, as the user's client would, and returns it.
func (w *watchTest) saveCopy(file int) string {
	text := "Content-Type: text/plain\r\n\r\nHello"
	return w.saveMessage(testenv.Multipart("mixed", text, testenv.Attachment("a.wav", contentOf(file))))
}

var allMessages = goimap.UIDSet{{Start: 1, Stop: 0}}

// sent returns all that is in Sent, one message after another.
func (w *watchTest) sent() string {
	_, err := w.client.Select("Sent", nil).Wait()
	testenv.Check(w.t, err)
	options := &goimap.FetchOptions{BodySection: []*goimap.FetchItemBodySection{{}}}
	messages, err := w.client.Fetch(allMessages, options).Collect()
	testenv.Check(w.t, err)
	var all bytes.Buffer
	for _, message := range messages {
		all.Write(message.BodySection[0].Bytes)
	}
	return all.String()
}

func (w *watchTest) emptySent() {
	_, err := w.client.Select("Sent", nil).Wait()
	testenv.Check(w.t, err)
	flags := &goimap.StoreFlags{Op: goimap.StoreFlagsAdd, Flags: []goimap.Flag{goimap.FlagDeleted}}
	testenv.Check(w.t, w.client.Store(allMessages, flags, nil).Close())
	testenv.Check(w.t, w.client.Expunge().Close())
}

// checkAndWant runs the watcher once, and checks whether the sending is then "held", "free" or "gone".
func (w *watchTest) checkAndWant(want string) {
	w.t.Helper()
	testenv.Check(w.t, w.watcher.checkAll(w.t.Context()))
	sendings, err := w.store.Sendings([]string{w.sending})
	testenv.Check(w.t, err)
	got := "free"
	switch {
	case len(sendings) == 0:
		got = "gone"
	case sendings[0].Keepers > 0:
		got = "held"
	}
	if got != want {
		w.t.Fatalf("the sending is %s, want %s", got, want)
	}
}

func TestSentCopyIsReplacedAndThenControlsTheSending(t *testing.T) {
	w := newWatchTest(t)
	w.checkAndWant("free")

	w.saveCopy(0)
	w.checkAndWant("held")
	sent := w.sent()
	isBase := strings.Contains(sent, imap.MarkField+": MARK") && strings.Contains(sent, "media.test/cm/")
	if !isBase || strings.Count(sent, "Message-ID") != 1 {
		t.Fatalf("Sent has %q", sent)
	}

	w.emptySent()
	w.checkAndWant("held")
	w.checkAndWant("gone")
}

func TestSentCopyWithOtherMediaStays(t *testing.T) {
	w := newWatchTest(t)
	message := w.saveCopy(1)
	w.checkAndWant("free")
	if sent := w.sent(); sent != message {
		t.Errorf("Sent has %q", sent)
	}
}

func TestCopiesThatShareAMessageIDWithdrawNothing(t *testing.T) {
	w := newWatchTest(t)
	other := w.saveCopy(1)
	w.saveCopy(0)
	w.checkAndWant("held")
	if sent := w.sent(); !strings.HasPrefix(sent, other) {
		t.Fatalf("Sent has %q", sent)
	}

	w.emptySent()
	w.checkAndWant("held")
	w.checkAndWant("free")
}

func TestWrongMasterPasswordReleasesNothing(t *testing.T) {
	w := newWatchTest(t)
	holds, err := w.store.NextKeepers("")
	testenv.Check(t, err)
	holds[0].Holds = true
	testenv.Check(t, w.store.SaveKeeper(holds[0]))

	w.watcher.password = "guess"
	err = w.watcher.checkAll(t.Context())
	if !strings.Contains(fmt.Sprint(err), "imap.master_password_file") {
		t.Errorf("got %v", err)
	}
	holds, err = w.store.NextKeepers("")
	if err != nil || len(holds) != 1 || !holds[0].Holds {
		t.Errorf("got %+v, %v", holds, err)
	}
}

func TestTurningTheWatchOffKeepsAnOnlyCopy(t *testing.T) {
	w := newWatchTest(t)
	w.saveCopy(0)
	w.checkAndWant("held")
	w.watcher.cfg.IMAP.MasterUser = ""
	w.checkAndWant("held")
}
