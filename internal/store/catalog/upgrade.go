package catalog

import (
	"bytes"
	"slices"
	"strings"
)

const (
	// FormatKey is the record of MetaTable that names the store's format.
	FormatKey = "format"
	// upgradeKey is a record of MetaTable while checksums are being added. It has the table and the
	// key at which that goes on.
	upgradeKey = "upgrade"
	// maxFormatLength tells the bare number of a format from a damaged record with a checksum.
	maxFormatLength = 3
)

// These bound one transaction of an upgrade, and so the room that it needs beyond the checksums.
const (
	upgradeBatchRows  = 2000
	upgradeBatchBytes = 256 << 10
)

// Upgrade adds checksums to a catalog that has none, or finishes doing so. Nothing else may use
// the catalog until it has succeeded. It can be interrupted anywhere, and run by several processes.
//
// The first transaction begins with start, which is given the records as they are. It can refuse
// the upgrade, and must change the format so that older programs keep away.
func Upgrade(c Catalog, tables []string, start func(Tx) error) error {
	checked := c.(*checkedCatalog)
	u := upgrade{tables: slices.Sorted(slices.Values(tables)), start: start}
	u.tables = slices.DeleteFunc(u.tables, func(table string) bool { return table == MetaTable })

	for {
		var state upgradeState
		err := checked.Catalog.View(func(tx Tx) (err error) {
			state, err = readUpgradeState(tx)
			return err
		})
		if err != nil {
			return err
		}
		if !state.isPlain && !state.isUnderWay {
			break
		}
		if err := checked.Catalog.Update(u.step); err != nil {
			return err
		}
	}

	checked.plain.Store(false)
	if checked.file != nil {
		checked.file.hasChecksums.Store(true)
	}
	return nil
}

type upgradeState struct {
	isPlain, isUnderWay bool
	// table and key are where the upgrade goes on.
	table, key string
}

func readUpgradeState(tx Tx) (upgradeState, error) {
	format, found, err := tx.Get(MetaTable, FormatKey)
	if err != nil || !found {
		return upgradeState{}, err
	}
	if len(format) <= maxFormatLength {
		return upgradeState{isPlain: true}, nil
	}
	position, found, err := checkedTx{Tx: tx}.Get(MetaTable, upgradeKey)
	table, key, _ := strings.Cut(string(position), Separator)
	return upgradeState{isUnderWay: found, table: table, key: key}, err
}

type upgrade struct {
	tables []string
	start  func(Tx) error
}

// step reads the state again, because another process may have taken a step meanwhile.
func (u upgrade) step(tx Tx) error {
	state, err := readUpgradeState(tx)
	switch {
	case err != nil:
		return err
	case state.isPlain:
		return u.begin(tx)
	case state.isUnderWay:
		return u.advance(tx, state)
	}
	return nil
}

// begin does all of MetaTable, and moves the sequences there.
func (u upgrade) begin(tx Tx) error {
	if err := u.start(tx); err != nil {
		return err
	}
	batch := upgradeBatch{tx: tx}
	if _, _, err := batch.addChecksums(MetaTable, ""); err != nil {
		return err
	}

	checked := checkedTx{Tx: tx}
	for _, table := range u.tables {
		sequence, err := tx.Sequence(table)
		if err != nil {
			return err
		}
		if err := checked.SetSequence(table, sequence); err != nil {
			return err
		}
	}
	return checked.Put(MetaTable, upgradeKey, []byte(Separator))
}

// advance does one batch.
func (u upgrade) advance(tx Tx, state upgradeState) error {
	batch := upgradeBatch{tx: tx}
	for _, table := range u.tables {
		if table < state.table {
			continue
		}
		from := ""
		if table == state.table {
			from = state.key
		}
		next, more, err := batch.addChecksums(table, from)
		if err != nil {
			return err
		}
		if more {
			return checkedTx{Tx: tx}.Put(MetaTable, upgradeKey, []byte(table+Separator+next))
		}
	}
	return tx.Delete(MetaTable, upgradeKey)
}

// An upgradeBatch counts what one transaction has done.
type upgradeBatch struct {
	tx         Tx
	rows, size int
}

// addChecksums does the records from a key on. If the batch fills up, it returns the next key.
func (b *upgradeBatch) addChecksums(table, from string) (next string, more bool, err error) {
	var rows []storedRow
	err = b.tx.Scan(table, "", from, func(key string, value []byte) bool {
		more = b.rows >= upgradeBatchRows || b.size >= upgradeBatchBytes
		if more {
			next = key
			return false
		}
		b.rows++
		b.size += len(key) + len(value)
		rows = append(rows, storedRow{Key: []byte(key), Value: bytes.Clone(value)})
		return true
	})
	if err != nil {
		return "", false, err
	}

	for _, r := range rows {
		if err := (checkedTx{Tx: b.tx}).Put(table, string(r.Key), r.Value); err != nil {
			return "", false, err
		}
	}
	return next, more, nil
}
