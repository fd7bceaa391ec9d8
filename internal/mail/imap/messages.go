package imap

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/emersion/go-imap/v2"
	"github.com/emersion/go-imap/v2/imapclient"
)

// MarkField is the header field that tells a base message from other mail. The words of its value are called marks.
const MarkField = "CM-Copy"

// Deleted is the flag of a message that the next expunge will remove.
const Deleted = imap.FlagDeleted

// fetchBatch is how many messages one command asks for, which keeps its line short enough for any server.
const fetchBatch = 500

// A UID names a message in the folder that was entered last.
type UID = imap.UID

// Find returns the messages that have a header field which holds text, and that have none of the flags.
func (s *Session) Find(field, text string, without ...imap.Flag) ([]UID, error) {
	criteria := &imap.SearchCriteria{
		Header:  []imap.SearchCriteriaHeaderField{{Key: field, Value: text}},
		NotFlag: without,
	}
	found, err := s.client.UIDSearch(criteria, nil).Wait()
	if err != nil {
		return nil, fmt.Errorf("searching for %s: %w", field, err)
	}
	return found.AllUIDs(), nil
}

// Marks returns the words of every [MarkField] in the folder, sorted and without repeats. The name of the field is
// among them, so the result is for looking marks up, and not for counting them.
func (s *Session) Marks() ([]string, error) {
	uids, err := s.Find(MarkField, "")
	if err != nil {
		return nil, err
	}
	section := &imap.FetchItemBodySection{
		Specifier:    imap.PartSpecifierHeader,
		HeaderFields: []string{MarkField},
		Peek:         true,
	}
	options := &imap.FetchOptions{BodySection: []*imap.FetchItemBodySection{section}}

	var marks []string
	for batch := range slices.Chunk(uids, fetchBatch) {
		messages, err := s.client.Fetch(imap.UIDSetNum(batch...), options).Collect()
		if err != nil {
			return nil, fmt.Errorf("fetching %s: %w", MarkField, err)
		}
		for _, message := range messages {
			for _, header := range message.BodySection {
				words := strings.Fields(strings.ReplaceAll(string(header.Bytes), ":", " "))
				marks = append(marks, words...)
			}
		}
	}
	slices.Sort(marks)
	return slices.Compact(marks), nil
}

// Read calls use with a message while it arrives, and returns its error. The message is not flagged as seen.
func (s *Session) Read(uid UID, use func(io.Reader) error) error {
	options := &imap.FetchOptions{BodySection: []*imap.FetchItemBodySection{{Peek: true}}}
	fetch := s.client.Fetch(imap.UIDSetNum(uid), options)

	result := errors.New("the message has gone")
	for message := fetch.Next(); message != nil; message = fetch.Next() {
		for item := message.Next(); item != nil; item = message.Next() {
			body, isBody := item.(imapclient.FetchItemDataBodySection)
			if isBody && body.Literal != nil {
				result = use(body.Literal)
			}
		}
	}
	if err := fetch.Close(); err != nil {
		return fmt.Errorf("fetching a message: %w", err)
	}
	return result
}

// AppendLike adds a message of size bytes to the selected folder, with the flags and the date of another one in it.
func (s *Session) AppendLike(folder string, other UID, size int64, write func(io.Writer) error) error {
	options, err := s.optionsLike(other)
	if err != nil {
		return fmt.Errorf("fetching a message's flags: %w", err)
	}

	command := s.client.Append(folder, size, options)
	writeErr := write(command)
	if err := errors.Join(writeErr, command.Close()); err != nil {
		return err
	}
	if _, err := command.Wait(); err != nil {
		return fmt.Errorf("appending a message: %w", err)
	}
	// Some servers show the new message in the selected folder only after another command.
	return s.client.Noop().Wait()
}

// optionsLike returns the date of a message, and those of its flags that a copy should have.
func (s *Session) optionsLike(uid UID) (*imap.AppendOptions, error) {
	options := &imap.AppendOptions{Time: time.Now()}
	messages, err := s.client.Fetch(imap.UIDSetNum(uid), &imap.FetchOptions{Flags: true, InternalDate: true}).Collect()
	if err != nil {
		return nil, err
	}
	for _, message := range messages {
		options.Flags = slices.DeleteFunc(message.Flags, func(flag imap.Flag) bool {
			return strings.EqualFold(string(flag), `\Recent`) || strings.EqualFold(string(flag), string(Deleted))
		})
		if !message.InternalDate.IsZero() {
			options.Time = message.InternalDate
		}
	}
	return options, nil
}

// Remove deletes messages. On a server without UIDPLUS they are only flagged, because a plain EXPUNGE would also
// remove whatever else the user has flagged.
func (s *Session) Remove(uids ...UID) error {
	set := imap.UIDSetNum(uids...)
	addDeleted := &imap.StoreFlags{Op: imap.StoreFlagsAdd, Silent: true, Flags: []imap.Flag{Deleted}}
	if err := s.client.Store(set, addDeleted, nil).Close(); err != nil {
		return fmt.Errorf("flagging messages as deleted: %w", err)
	}
	if !s.client.Caps().Has(imap.CapUIDPlus) {
		return nil
	}
	if err := s.client.UIDExpunge(set).Close(); err != nil {
		return fmt.Errorf("expunging messages: %w", err)
	}
	return nil
}
