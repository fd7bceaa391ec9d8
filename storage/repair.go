package storage

import (
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"path/filepath"
	"strings"

	"cmmail/internal/store/catalog"
	"cmmail/internal/store/tables"
)

func isDamage(err error) bool {
	_, ok := errors.AsType[*catalog.Damage](err)
	return ok
}

// verifyCatalog reads the whole catalog, and returns a [catalog.Damage] if any of it does not read.
func (s *Store) verifyCatalog() error {
	s.health.repairing.Lock()
	defer s.health.repairing.Unlock()
	return s.findCatalogDamage()
}

// findCatalogDamage needs s.health.repairing.
func (s *Store) findCatalogDamage() error {
	if fault := s.health.catalog.get(); fault != nil && !isDamage(fault) {
		return fault
	}
	err := catalog.Verify(s.db, allTables)
	s.noteDamage(err, s.health.repairs.Load())
	return err
}

// checkRecords notes damage to the catalog, and repairs it at once if asked to, because nothing
// else can be checked before that. It reports whether the catalog reads.
func (c *checker) checkRecords(repair bool) (reads bool, err error) {
	s := c.store
	s.health.repairing.Lock()
	defer s.health.repairing.Unlock()

	err = s.findCatalogDamage()
	damage, ok := errors.AsType[*catalog.Damage](err)
	if !ok {
		return err == nil, err
	}
	report := c.reporter(nil)
	for _, fault := range damage.Faults {
		report("the catalog (%s) is damaged: %s", s.describeCatalog(), fault)
	}
	if damage.Unlisted > 0 {
		report("the catalog has %d more faults of that kind", damage.Unlisted)
	}
	if !repair {
		return false, nil
	}

	notes, err := s.repairCatalog(c.queued)
	if err != nil {
		return false, fmt.Errorf("repairing the catalog: %w", err)
	}
	for _, note := range notes {
		report("%s", note)
	}
	for i := range c.faults {
		c.faults[i].Repaired = true
	}
	return true, nil
}

// repairCatalog saves what still reads, and puts the store back into use. It returns what the
// operator must know.
func (s *Store) repairCatalog(queued iter.Seq[QueuedFile]) ([]string, error) {
	name := fmt.Sprintf("catalog.damaged-%s-%.4s", s.now().UTC().Format("20060102-150405"), randomID())
	aside := filepath.Join(s.opts.Dir, name)

	var notes []string
	plan := catalog.RepairPlan{
		Tables:  allTables,
		Durable: append([]string{metaTable}, durableTables...),
		// A media's record is of use only while its blob exists. Holdings only tell who owned it.
		Harmless: []string{string(mediaTable), string(holdings)},
		Guess:    guessTable,
		Aside:    aside,
	}
	evicted, err := s.makeRoomForRepair(plan)
	if err != nil {
		return nil, err
	}
	plan.Mend = func(tx catalog.Tx, loss catalog.Loss) error {
		return s.transact(within(tx), func(t *txn) {
			notes = t.mendCatalog(loss, queued)
			notes = append(notes, t.recordEvictions(evicted)...)
		})
	}
	repaired, err := catalog.Repair(s.db, plan)
	if err != nil {
		return nil, err
	}
	notes = append(notes, "what was damaged is kept as "+aside+", which you may delete")
	for _, note := range notes {
		s.log.Warn("repaired the catalog", "note", note)
	}
	return notes, s.resumeWith(repaired)
}

// resumeWith puts a repaired catalog into use. Nothing uses s.db while a file counts as damaged.
func (s *Store) resumeWith(repaired catalog.Catalog) error {
	if old := s.db; repaired != old {
		s.db = repaired
		_ = old.Close() // Nothing in it is needed any more.
	}
	s.health.repairs.Add(1)
	err := s.probeCatalog()
	s.health.catalog.set(err, s.log)
	return err
}

// guessTable tells the table of a record of format 1 by a field that only its records have. Other
// records are rebuilt, or can be done without.
func guessTable(key string, value []byte) string {
	if tuple := strings.Split(key, catalog.Separator); len(value) == 0 && len(tuple) == 4 {
		isLinkTuple := len(tuple[0]) == idLength && len(tuple[1]) == idLength
		if isLinkTuple {
			return tables.SendingLinks.Name
		}
	}

	var record rawRecord
	if json.Unmarshal(value, &record) != nil {
		return ""
	}
	for field, table := range map[string]tables.Declaration{
		"added":     tables.Media,
		"contents":  tables.Parts,
		"media":     tables.Sendings,
		"recipient": tables.Links,
		"mark":      tables.MailboxHolds,
	} {
		if record[field] != nil {
			return table.Name
		}
	}
	return ""
}
