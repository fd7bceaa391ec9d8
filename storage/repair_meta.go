package storage

import (
	"fmt"
	"iter"
	"slices"
	"strconv"
	"strings"

	"cmmail/internal/store/catalog"
	"cmmail/internal/store/tables"
)

const (
	// idLength is the length of an id from a sequence.
	idLength = 8
	// idGap is skipped in each sequence after a loss. Queued mail may name a lost id, which must
	// never come to mean another's file.
	idGap = 1 << 20
)

// A mender makes the records that a repair has saved agree with each other. It deletes no blob, and
// where a record is missing it assumes the strictest that the record may have said.
type mender struct {
	*txn
	loss catalog.Loss
	// notes tell the operator what is gone.
	notes []string
}

func (m *mender) note(format string, args ...any) {
	m.notes = append(m.notes, fmt.Sprintf(format, args...))
}

// mendCatalog returns what is gone, in the operator's terms.
func (t *txn) mendCatalog(loss catalog.Loss, queued iter.Seq[QueuedFile]) []string {
	m := &mender{txn: t, loss: loss}
	m.mendMeta()
	if t.Err != nil || (len(loss.Tables) == 0 && !loss.LastChange) {
		return []string{"every record has been saved"}
	}

	m.describeLoss()
	t.setMeta(metaKeepStrays, "yes")
	m.skipIDs()
	m.mendQueued(queued)
	m.mendMedia()
	if loss.LastChange {
		// The undone change may have recorded these blobs, and cleanup would delete them.
		t.clearTables(string(arrivalTable), string(trash))
	}
	m.mendLinks()
	m.mendParts()
	m.mendExtraTables()
	t.rebuildIndexes()
	return m.notes
}

// lossTexts say what it means that records of a table are gone. The rest is rebuilt or short-lived.
var lossTexts = map[string]string{
	tables.Sendings.Name:     "sendings may be gone; those of which a trace is left are listed here",
	tables.Links.Name:        "links may be gone; those of which a trace is left are listed here",
	tables.MailboxHolds.Name: "mailbox holds may be gone; their media then stays until it is deleted by hand",
	tables.Owners.Name:       "owners' settings and API tokens may be gone",
	tables.Sessions.Name:     "logins and API tokens may be gone, and must then be made anew",
	tables.Codes.Name:        "access codes may be gone, and must then be asked for again",
	tables.PrefetchJobs.Name: "links that were waiting to be copied may be gone",
	tables.Boards.Name:       "boards may be gone; their recordings stay with their owners",
	tables.Posts.Name:        "posts on boards may be gone; their recordings stay with the boards' owners",
	tables.Observed.Name:     "the totals of observed mail may be too low",
	tables.PublicKeys.Name: "recipients' public keys may be gone: compare cmstore key list, and import them again; " +
		"sealed mail that is queued waits for its key, and bounces at give_up",
	tables.ResumableUploads.Name: "unfinished uploads from browsers must begin again",
}

func (m *mender) describeLoss() {
	if m.loss.LastChange {
		m.note("the last change before the damage may be undone")
	}
	for _, table := range m.loss.Tables {
		if text, found := lossTexts[table]; found {
			m.note("%s", text)
		}
	}
}

// mendMeta fills in what describes the store, and fails if the store is not this program's to repair.
func (m *mender) mendMeta() {
	s := m.store
	current := strconv.Itoa(formatVersion)
	if format := m.meta(metaFormat); !slices.Contains([]string{"", firstFormat, current}, format) {
		m.Fail(unknownFormat(format))
		return
	}
	m.setMeta(metaFormat, current)

	if m.meta(metaKey) == "" {
		m.checkKeyOpensMedia()
		m.setMeta(metaKey, s.key.String())
	}
	m.Fail(s.checkKey(m.meta(metaKey)))

	if m.meta(metaMarker) == "" && !s.opts.embedded() {
		m.findMarker()
	}
	// Media would look deleted if the blobs were not the right ones.
	m.Fail(s.findMarker(m.meta(metaMarker)))
}

// checkKeyOpensMedia fails if there is media under a server key, and this one opens none of it.
func (m *mender) checkKeyOpensMedia() {
	var failure error
	mediaTable.Each(m, "", func(_ string, media mediaRecord) bool {
		if media.Sealed {
			return true
		}
		_, failure = m.store.key.Unwrap(media.Key.Ciphertext)
		return failure != nil
	})
	if failure != nil {
		m.Fail(fmt.Errorf("%s is not the key of the store: %w", m.store.opts.KeyFile, failure))
	}
}

// findMarker takes the marker, and the store's id in its name, from the blobs.
func (m *mender) findMarker() {
	blobs := m.store.blobs
	for name, err := range blobs.List(markerPrefix) {
		if err != nil {
			m.Fail(err)
			return
		}
		if strings.HasSuffix(name, blobExt) {
			id, _, _ := strings.Cut(strings.TrimPrefix(name, markerPrefix), "-")
			m.setMeta(metaID, id)
			m.setMeta(metaMarker, name)
			return
		}
	}
	m.Fail(fmt.Errorf("%s has no marker: see that store.blobs is right and mounted", blobs.Locate("")))
}

// skipIDs moves each sequence beyond every id that may have been given out.
func (m *mender) skipIDs() {
	m.skipIDsOf(string(sendingTable), string(sendingTable), 0)
	m.skipIDsOf(string(sendingTable), string(holdings), 3)
	m.skipIDsOf(string(linkTable), string(sendingLinks), 1)
	m.skipIDsOf(tables.Posts.Name, tables.Posts.Name, 1)
}

// skipIDsOf finds a sequence's ids at a position in the keys of a table.
func (m *mender) skipIDsOf(sequence, table string, position int) {
	highest, err := m.Tx.Sequence(sequence)
	m.Fail(err)
	m.Fail(m.Tx.Scan(table, "", "", func(key string, _ []byte) bool {
		if tuple := strings.Split(key, catalog.Separator); position < len(tuple) {
			id, _ := strconv.ParseUint(tuple[position], 16, 32) // What is no id counts as 0.
			highest = max(highest, id)
		}
		return true
	}))
	m.Fail(m.Tx.SetSequence(sequence, highest+idGap))
}
