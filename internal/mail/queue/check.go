package queue

import (
	"errors"
	"fmt"
	"io/fs"

	"cmmail/internal/app/metrics"
	"cmmail/storage"
)

// Remedy tells the operator what to do about an entry that cannot be read.
func Remedy(id string) string {
	return "copy the file back if you have a copy; otherwise find " + id +
		" in the log, tell the sender, and run cmmta queue delete " + id
}

// noteReadable keeps the metric of unreadable entries up to date.
func (q *Queue) noteReadable(id string, isReadable bool) {
	if isReadable {
		if _, wasNoted := q.unreadable.LoadAndDelete(id); wasNoted {
			metrics.Unreadable.Dec()
		}
		return
	}
	if _, wasNoted := q.unreadable.LoadOrStore(id, true); !wasNoted {
		metrics.Unreadable.Inc()
	}
}

// Check reads every entry and journal. The queue stays in use meanwhile.
//
// A repair drops the damaged lines of journals. It never deletes a message. One that does not read
// is marked as lost, and is listed as a repaired fault until it reads again or is deleted.
func (q *Queue) Check(repair bool) ([]storage.Fault, error) {
	ids, err := q.IDs()
	if err != nil {
		return nil, err
	}
	var faults []storage.Fault
	for _, id := range ids {
		found, err := q.checkMessage(id, repair)
		faults = append(faults, found...)
		if err != nil {
			return faults, fmt.Errorf("repairing the queued message %s: %w", id, err)
		}
	}
	return faults, nil
}

// checkMessage returns an error only if a repair fails.
func (q *Queue) checkMessage(id string, repair bool) ([]storage.Fault, error) {
	damage := q.verify(id)
	if errors.Is(damage, fs.ErrNotExist) {
		return nil, nil // It has just left.
	}
	j, err := q.readJournal(id)
	if err != nil {
		text := fmt.Sprintf("the queued message %s is held up: %v; "+
			"if that lasts, delete that file, and all its recipients are tried again", id, err)
		return []storage.Fault{{Text: text}}, nil
	}

	var faults []storage.Fault
	if j.damaged > 0 {
		text := fmt.Sprintf("%s has damaged lines, which a repair drops; a recipient may get the mail twice",
			q.path(id, journalExt))
		if repair {
			err = q.RewriteJournal(id)
		}
		faults = append(faults, storage.Fault{Text: text, Repaired: repair && err == nil})
	}
	if damage == nil || err != nil {
		return faults, err
	}

	isMarked := j.marks[lostEntry]
	if repair && !isMarked {
		err = q.appendEvents(id, []event{lostEntry.event()})
		isMarked = err == nil
	}
	text := fmt.Sprintf("the queued message %s cannot be read, which a repair marks as lost: %v; %s",
		id, damage, Remedy(id))
	return append(faults, storage.Fault{Text: text, Repaired: isMarked}), err
}

func (q *Queue) verify(id string) error {
	entry, err := q.Open(id)
	if err != nil {
		return err
	}
	defer entry.Close()
	return entry.Verify()
}
