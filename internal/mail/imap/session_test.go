package imap

import (
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/emersion/go-imap/v2"
	"github.com/emersion/go-imap/v2/imapserver/imapmemserver"

	"cmmail/internal/testenv"
)

var received = time.Date(2020, 5, 1, 10, 0, 0, 0, time.UTC)

// openInbox starts a server, and returns a session in which the inbox is selected for writing.
func openInbox(t *testing.T, extensions ...imap.Cap) (*Session, *imapmemserver.User) {
	t.Helper()
	server, user := startServer(t, extensions...)
	session, err := server.Open(t.Context(), alice, master, masterPassword)
	testenv.Check(t, err)
	t.Cleanup(session.Close)
	testenv.Check(t, session.Enter(Inbox, true))
	return session, user
}

// deliver adds a message with one header field to the inbox.
func deliver(t *testing.T, session *Session, field string, flags ...imap.Flag) UID {
	t.Helper()
	message := field + "\r\n\r\nHello\r\n"
	command := session.client.Append(Inbox, int64(len(message)), &imap.AppendOptions{Flags: flags, Time: received})
	io.WriteString(command, message)
	testenv.Check(t, command.Close())
	appended, err := command.Wait()
	testenv.Check(t, err)
	return appended.UID
}

func checkFind(t *testing.T, session *Session, without []imap.Flag, want ...UID) {
	t.Helper()
	got, err := session.Find("Subject", "", without...)
	testenv.Check(t, err)
	if !slices.Equal(got, want) {
		t.Errorf("without the flags %v: found %v, want %v", without, got, want)
	}
}

func TestFoldersReportsStatesAndExpungesNothing(t *testing.T) {
	session, user := openInbox(t)
	testenv.Check(t, user.Create("Sent", nil))
	deliver(t, session, "Subject: a", Deleted)

	folders, err := session.Folders()
	testenv.Check(t, err)
	if inbox := folders[Inbox]; inbox.Messages != 1 || inbox.Next != 2 || inbox.Validity == 0 || inbox.IsSent {
		t.Errorf("the inbox is %+v", inbox)
	}
	if len(folders) != 2 || !folders["Sent"].IsSent {
		t.Errorf("got %+v", folders)
	}
	if session.client.Mailbox() != nil {
		t.Error("a folder is still selected")
	}
}

func TestFoldersNeedsAnInbox(t *testing.T) {
	session, user := openInbox(t)
	testenv.Check(t, user.Delete(Inbox))
	if folders, err := session.Folders(); err == nil {
		t.Errorf("got %+v", folders)
	}
}

func TestWhichFolderIsSent(t *testing.T) {
	tests := []struct {
		folder imap.ListData
		want   bool
	}{
		{imap.ListData{Mailbox: "Gesendet", Attrs: []imap.MailboxAttr{imap.MailboxAttrSent}}, true},
		{imap.ListData{Mailbox: "INBOX.Sent Items", Delim: '.'}, true},
		{imap.ListData{Mailbox: "SENT"}, true},
		{imap.ListData{Mailbox: "Sent/2020", Delim: '/'}, false},
		{imap.ListData{Mailbox: "Not.Sent", Delim: '/'}, false},
	}
	for _, test := range tests {
		if got := isSent(&test.folder); got != test.want {
			t.Errorf("%q: got %v, want %v", test.folder.Mailbox, got, test.want)
		}
	}
}

func TestMarks(t *testing.T) {
	session, _ := openInbox(t)
	deliver(t, session, "CM-Copy: two\r\n one")
	deliver(t, session, "CM-Copy:two")
	deliver(t, session, "Subject: three")

	marks, err := session.Marks()
	testenv.Check(t, err)
	marks = slices.DeleteFunc(marks, func(word string) bool { return strings.EqualFold(word, MarkField) })
	if want := []string{"one", "two"}; !slices.Equal(marks, want) {
		t.Errorf("got %q, want %q", marks, want)
	}
}

func TestReadLeavesAMessageUnseen(t *testing.T) {
	session, _ := openInbox(t)
	uid := deliver(t, session, "Subject: a")

	var got strings.Builder
	err := session.Read(uid, func(r io.Reader) error {
		_, err := io.Copy(&got, r)
		return err
	})
	if err != nil || got.String() != "Subject: a\r\n\r\nHello\r\n" {
		t.Errorf("got %q, %v", got.String(), err)
	}
	checkFind(t, session, []imap.Flag{imap.FlagSeen}, uid)
}

func TestReadFails(t *testing.T) {
	session, _ := openInbox(t)
	uid := deliver(t, session, "Subject: a")

	failure := errors.New("the disk is full")
	if err := session.Read(uid, func(io.Reader) error { return failure }); !errors.Is(err, failure) {
		t.Errorf("got %v, want the caller's error", err)
	}
	if err := session.Read(uid+1, func(io.Reader) error { return nil }); err == nil {
		t.Error("a missing message was read")
	}
}

func TestAppendLikeCopiesTheDateAndFlagsButNotDeleted(t *testing.T) {
	session, _ := openInbox(t)
	original := deliver(t, session, "Subject: a", imap.FlagSeen, Deleted)

	const message = "Subject: b\r\n\r\n"
	err := session.AppendLike(Inbox, original, int64(len(message)), func(w io.Writer) error {
		_, err := io.WriteString(w, message)
		return err
	})
	testenv.Check(t, err)

	options := &imap.FetchOptions{Flags: true, InternalDate: true}
	copies, err := session.client.Fetch(imap.UIDSetNum(original+1), options).Collect()
	if err != nil || len(copies) != 1 {
		t.Fatalf("got %d copies, %v", len(copies), err)
	}
	if got := copies[0]; !got.InternalDate.Equal(received) || !slices.Equal(got.Flags, []imap.Flag{imap.FlagSeen}) {
		t.Errorf("the copy has the date %v and the flags %v", got.InternalDate, got.Flags)
	}
}

func TestRemoveExpungesOnlyItsOwnMessages(t *testing.T) {
	session, _ := openInbox(t, imap.CapUIDPlus)
	flaggedByUser := deliver(t, session, "Subject: a", Deleted)
	ours := deliver(t, session, "Subject: b")

	testenv.Check(t, session.Remove(ours))
	checkFind(t, session, nil, flaggedByUser)
}

func TestRemoveOnlyFlagsWithoutUIDPlus(t *testing.T) {
	session, _ := openInbox(t)
	flaggedByUser := deliver(t, session, "Subject: a", Deleted)
	ours := deliver(t, session, "Subject: b")

	testenv.Check(t, session.Remove(ours))
	checkFind(t, session, nil, flaggedByUser, ours)
	checkFind(t, session, []imap.Flag{Deleted})
}
