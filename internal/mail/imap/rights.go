package imap

import (
	"errors"
	"fmt"
	"strings"

	"github.com/emersion/go-imap/v2"
)

// ErrNotOwner means that the server's access control lists treat the master user as a guest in a mailbox.
// The server then says of a hidden folder that it does not exist.
var ErrNotOwner = errors.New("the master user lacks the owner's rights, so folders may be hidden from it " +
	"(with Dovecot's ACL plugin, have its passdb set userdb_acl_user=%{login_user}, and give it no ACL entries)")

// CheckOwner returns [ErrNotOwner] if the rights on the inbox show that the session is a guest's.
// Call it before taking a message's absence for a fact. It leaves the inbox selected.
func (s *Session) CheckOwner() error {
	inbox, err := s.client.Select(Inbox, nil).Wait()
	if err != nil {
		return explainDenial(Inbox, err)
	}
	if inbox.ReadOnly {
		return fmt.Errorf("INBOX is read-only: %w", ErrNotOwner)
	}
	if !s.client.Caps().Has(imap.CapACL) {
		return nil
	}

	acl, err := s.client.GetACL(Inbox).Wait()
	if err != nil {
		return explainDenial(Inbox, err)
	}
	// Rights that were granted for one folder say nothing of the others.
	for identifier := range acl.Rights {
		// Dovecot 2.3 puts "#" before an entry of its global ACL.
		if strings.TrimPrefix(string(identifier), "#") == s.master {
			return fmt.Errorf("the ACL of INBOX names %s: %w", identifier, ErrNotOwner)
		}
	}
	return nil
}

// explainDenial returns the error of a command on a folder, with [ErrNotOwner] if that is the cause.
func explainDenial(folder string, err error) error {
	response, ok := errors.AsType[*imap.Error](err)
	if !ok || response.Type != imap.StatusResponseTypeNo {
		return fmt.Errorf("folder %q: %w", folder, err)
	}
	// Every mailbox has an inbox, so one that does not exist is hidden. Dovecot 2.3 gives no code for that.
	isMissing := response.Code == imap.ResponseCodeNonExistent ||
		(response.Code == "" && strings.HasPrefix(response.Text, "Mailbox doesn't exist"))
	if folder == Inbox && (isMissing || response.Code == imap.ResponseCodeNoPerm) {
		return fmt.Errorf("the server denies access to INBOX: %w", ErrNotOwner)
	}
	if response.Code == imap.ResponseCodeNoPerm {
		return fmt.Errorf("the folder %q is listed, but the server's ACLs forbid reading it: %w", folder, err)
	}
	return fmt.Errorf("folder %q: %w", folder, err)
}
