package imap

import (
	"cmp"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/emersion/go-imap/v2"
	"github.com/emersion/go-imap/v2/imapclient"
)

// Inbox is the name of the folder that every server has.
const Inbox = "INBOX"

// sentNames identify the Sent folder on servers that do not mark it as RFC 6154 says.
var sentNames = []string{"sent", "sent items", "sent messages", "sent mail"}

// A Session is a connection to one user's mailbox.
type Session struct {
	client *imapclient.Client
	master string // who has logged in
}

// Close logs out. Nothing depends on whether that succeeds.
func (s *Session) Close() {
	_ = s.client.Logout().Wait()
	_ = s.client.Close()
}

// A State describes a folder. It changes whenever a message enters or leaves the folder.
type State struct {
	Validity uint32 // UIDVALIDITY
	Next     uint32 // UIDNEXT
	Messages uint32
	IsSent   bool // the folder holds the user's sent mail
}

// Folders returns the state of every folder, by name. Afterwards no folder is selected.
func (s *Session) Folders() (map[string]State, error) {
	// The status of a selected folder may be stale.
	if err := s.unselect(); err != nil {
		return nil, fmt.Errorf("leaving a folder: %w", err)
	}
	list, err := s.client.List("", "*", nil).Collect()
	if err != nil {
		return nil, fmt.Errorf("listing the folders: %w", err)
	}

	folders := map[string]State{}
	for _, folder := range list {
		if !isSelectable(folder) {
			continue
		}
		state, err := s.state(folder)
		if err != nil {
			return nil, explainDenial(folder.Mailbox, err)
		}
		folders[folder.Mailbox] = state
	}
	if _, found := folders[Inbox]; !found {
		return nil, fmt.Errorf("the server lists no INBOX: %w", ErrNotOwner)
	}
	return folders, nil
}

func (s *Session) state(folder *imap.ListData) (State, error) {
	options := &imap.StatusOptions{NumMessages: true, UIDNext: true, UIDValidity: true}
	status, err := s.client.Status(folder.Mailbox, options).Wait()
	if err != nil {
		return State{}, err
	}
	state := State{Validity: status.UIDValidity, Next: uint32(status.UIDNext), IsSent: isSent(folder)}
	if status.NumMessages != nil {
		state.Messages = *status.NumMessages
	}
	return state, nil
}

func isSelectable(folder *imap.ListData) bool {
	return !slices.Contains(folder.Attrs, imap.MailboxAttrNoSelect) &&
		!slices.Contains(folder.Attrs, imap.MailboxAttrNonExistent)
}

func isSent(folder *imap.ListData) bool {
	if slices.Contains(folder.Attrs, imap.MailboxAttrSent) {
		return true
	}
	delimiter := string(cmp.Or(folder.Delim, '/'))
	name := path.Base(strings.ReplaceAll(folder.Mailbox, delimiter, "/"))
	return slices.Contains(sentNames, strings.ToLower(name))
}

// Enter selects a folder, for the methods that deal with messages. It changes no flag.
func (s *Session) Enter(folder string, writable bool) error {
	_, err := s.client.Select(folder, &imap.SelectOptions{ReadOnly: !writable}).Wait()
	return err
}

// unselect leaves the selected folder, if there is one, without expunging it.
func (s *Session) unselect() error {
	if s.client.Mailbox() == nil {
		return nil
	}
	if s.client.Caps().Has(imap.CapUnselect) {
		return s.client.Unselect().Wait()
	}
	// CLOSE expunges nothing from a folder that is selected read-only.
	if err := s.Enter(Inbox, false); err != nil {
		return err
	}
	return s.client.UnselectAndExpunge().Wait()
}
