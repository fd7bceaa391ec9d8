package imap

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/emersion/go-imap/v2"
	"github.com/emersion/go-imap/v2/imapclient"
	"github.com/emersion/go-sasl"
)

// MarkField is the header field that tells a base message from other mail.
const MarkField = "CM-Copy"

// Inbox is the name that every server has for it.
const Inbox = "INBOX"

// Deleted flags a message that the next expunge will take.
const Deleted = imap.FlagDeleted

// A Session is one user's mailbox.
type Session struct {
	client *imapclient.Client
}

// Open logs in as a master user who acts for user (RFC 4616). The session ends with ctx.
func (s Server) Open(ctx context.Context, user, master, password string) (*Session, error) {
	client, err := s.dial(ctx)
	if err != nil {
		return nil, fmt.Errorf("IMAP server %s: %w", s.Address, err)
	}
	if err := client.Authenticate(sasl.NewPlainClient(user, master, password)); err != nil {
		_ = client.Close()
		return nil, s.loginError(err)
	}
	return &Session{client}, nil
}

// Close logs out.
func (s *Session) Close() {
	_, _ = s.client.Logout().Wait(), s.client.Close() // nothing depends on it
}

// A State changes whenever a message enters or leaves a folder.
type State struct {
	Validity, Next, Messages uint32
	IsSent                   bool
}

// sentNames are for servers that do not say which folder is Sent (RFC 6154).
var sentNames = []string{"sent", "sent items", "sent messages", "sent mail"}

// Folders returns the state of every folder, by name, and leaves none entered.
func (s *Session) Folders() (map[string]State, error) {
	if err := s.leave(); err != nil {
		return nil, err
	}
	list, err := s.client.List("", "*", nil).Collect()
	if err != nil {
		return nil, err
	}
	folders := map[string]State{}
	for _, f := range list {
		if slices.Contains(f.Attrs, imap.MailboxAttrNoSelect) || slices.Contains(f.Attrs, imap.MailboxAttrNonExistent) {
			continue
		}
		status, err := s.client.Status(f.Mailbox, &imap.StatusOptions{NumMessages: true, UIDNext: true, UIDValidity: true}).Wait()
		if err != nil {
			return nil, fmt.Errorf("folder %q: %w", f.Mailbox, err)
		}
		name := path.Base(strings.ToLower(strings.ReplaceAll(f.Mailbox, string(cmp.Or(f.Delim, '/')), "/")))
		folders[f.Mailbox] = State{
			status.UIDValidity, uint32(status.UIDNext), *cmp.Or(status.NumMessages, new(uint32)),
			slices.Contains(f.Attrs, imap.MailboxAttrSent) || slices.Contains(sentNames, name),
		}
	}
	if _, found := folders[Inbox]; !found {
		return nil, fmt.Errorf("there is no INBOX among %q", slices.Collect(maps.Keys(folders)))
	}
	return folders, nil
}

// A UID names a message in the folder that was entered last.
type UID = imap.UID

// Enter selects a folder. It changes no flag.
func (s *Session) Enter(folder string, writable bool) error {
	_, err := s.client.Select(folder, &imap.SelectOptions{ReadOnly: !writable}).Wait()
	return err
}

// leave deselects the folder, without expunging. STATUS of a selected one may be stale.
func (s *Session) leave() error {
	if s.client.Mailbox() == nil {
		return nil
	}
	if s.client.Caps().Has(imap.CapUnselect) {
		return s.client.Unselect().Wait()
	}
	if err := s.Enter(Inbox, false); err != nil {
		return err
	}
	return s.client.UnselectAndExpunge().Wait() // which expunges nothing from a read-only folder
}

// Find returns the messages with a header field that holds text, and none of the flags.
func (s *Session) Find(field, text string, without ...imap.Flag) ([]UID, error) {
	criteria := &imap.SearchCriteria{Header: []imap.SearchCriteriaHeaderField{{Key: field, Value: text}}, NotFlag: without}
	found, err := s.client.UIDSearch(criteria, nil).Wait()
	if err != nil {
		return nil, err
	}
	return found.AllUIDs(), nil
}

// Marks returns the marks in the folder.
func (s *Session) Marks() (marks []string, err error) {
	uids, err := s.Find(MarkField, "")
	if err != nil {
		return nil, err
	}
	section := &imap.FetchItemBodySection{Specifier: imap.PartSpecifierHeader, HeaderFields: []string{MarkField}, Peek: true}
	for some := range slices.Chunk(uids, 500) {
		messages, err := s.client.Fetch(imap.UIDSetNum(some...), &imap.FetchOptions{BodySection: []*imap.FetchItemBodySection{section}}).Collect()
		if err != nil {
			return nil, err
		}
		for _, m := range messages {
			for _, fields := range m.BodySection {
				marks = append(marks, strings.Fields(strings.ReplaceAll(string(fields.Bytes), ":", " "))...)
			}
		}
	}
	slices.Sort(marks)
	return slices.Compact(marks), nil
}

// Read lends use a message as it arrives.
func (s *Session) Read(uid UID, use func(io.Reader) error) error {
	fetch := s.client.Fetch(imap.UIDSetNum(uid), &imap.FetchOptions{BodySection: []*imap.FetchItemBodySection{{Peek: true}}})
	err := errors.New("the message has gone")
	for m := fetch.Next(); m != nil; m = fetch.Next() {
		for item := m.Next(); item != nil; item = m.Next() {
			if body, ok := item.(imapclient.FetchItemDataBodySection); ok && body.Literal != nil {
				err = use(body.Literal)
			}
		}
	}
	return cmp.Or(fetch.Close(), err)
}

// AppendLike adds a message with the flags and the date of another in the same folder.
func (s *Session) AppendLike(folder string, other UID, size int64, write func(io.Writer) error) error {
	opts := &imap.AppendOptions{Time: time.Now()}
	models, err := s.client.Fetch(imap.UIDSetNum(other), &imap.FetchOptions{Flags: true, InternalDate: true}).Collect()
	if err != nil {
		return err
	}
	for _, model := range models {
		opts.Flags = slices.DeleteFunc(model.Flags, func(f imap.Flag) bool {
			return strings.EqualFold(string(f), `\Recent`) || strings.EqualFold(string(f), string(Deleted))
		})
		opts.Time = cmp.Or(model.InternalDate, opts.Time)
	}
	command := s.client.Append(folder, size, opts)
	if err := errors.Join(write(command), command.Close()); err != nil {
		return err
	}
	if _, err := command.Wait(); err != nil {
		return err
	}
	return s.client.Noop().Wait() // so that the selected folder shows it
}

// Remove deletes messages. Without UIDPLUS they are only flagged, because EXPUNGE
// would also take whatever else the user has flagged.
func (s *Session) Remove(uids ...UID) error {
	set := imap.UIDSetNum(uids...)
	err := s.client.Store(set, &imap.StoreFlags{Op: imap.StoreFlagsAdd, Silent: true, Flags: []imap.Flag{Deleted}}, nil).Close()
	if err != nil || !s.client.Caps().Has(imap.CapUIDPlus) {
		return err
	}
	return s.client.UIDExpunge(set).Close()
}
