package catalog

import "errors"

// These bound one transaction of [Copy].
const (
	copyBatchRows  = 10_000
	copyBatchBytes = 8 << 20
)

// Copy makes the tables of dst equal to those of src, and returns the number of rows.
// It takes many transactions of dst, so nothing else may use dst meanwhile.
func Copy(dst Catalog, src Tx, tables []string) (int, error) {
	total := 0
	for _, table := range tables {
		rows, err := copyTable(dst, src, table)
		total += rows
		if err != nil {
			return total, err
		}
	}
	return total, nil
}

func copyTable(dst Catalog, src Tx, table string) (int, error) {
	sequence, err := src.Sequence(table)
	if err != nil {
		return 0, err
	}
	err = dst.Update(func(tx Tx) error {
		if err := tx.Clear(table); err != nil {
			return err
		}
		return tx.SetSequence(table, sequence)
	})
	if err != nil {
		return 0, err
	}

	copier := tableCopier{src: src, table: table}
	for !copier.done {
		if err := dst.Update(copier.copyBatch); err != nil {
			return copier.rows, err
		}
	}
	return copier.rows, nil
}

// A tableCopier remembers how far the copy of a table has got.
type tableCopier struct {
	src     Tx
	table   string
	nextKey string
	rows    int
	done    bool
}

func (c *tableCopier) copyBatch(dst Tx) error {
	var rows, size int
	var putErr error
	c.done = true
	scanErr := c.src.Scan(c.table, "", c.nextKey, func(key string, value []byte) bool {
		if rows == copyBatchRows || size > copyBatchBytes {
			c.nextKey = key
			c.done = false
			return false
		}
		rows++
		size += len(value)
		putErr = dst.Put(c.table, key, value)
		return putErr == nil
	})
	c.rows += rows
	return errors.Join(scanErr, putErr)
}
