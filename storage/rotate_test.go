package storage

import (
	"bytes"
	"fmt"
	"testing"

	"cmmail/internal/store/catalog"
	"cmmail/internal/store/tables"
)

// secretsByField stands for a record of any table that has only its secrets.
type secretsByField = map[string]tables.Sealed

func TestRotationReencryptsEveryDeclaredSecret(t *testing.T) {
	f := newFixture(t)
	for _, d := range tables.All() {
		f.putSecrets(d, "row")
	}
	oldKey, err := loadKey(f.opts.KeyFile)
	f.check(err)

	f.check(f.RotateKey(nil))
	f.restart() // The store forgets the old key only when it is closed.

	checked := 0
	for _, d := range tables.All() {
		for _, field := range d.Secrets {
			sealed := f.secretsOf(d)["row"][field].Ciphertext
			if plain, err := f.Key().Open(sealed); err != nil || string(plain) != field {
				t.Errorf("%s.%s under the new key: %q, %v", d.Name, field, plain, err)
			}
			if _, err := oldKey.Open(sealed); err == nil {
				t.Errorf("the old key still opens %s.%s", d.Name, field)
			}
			checked++
		}
	}
	if checked == 0 {
		t.Error("no secret is declared")
	}
}

func TestRotationReachesPastABatchOfRecordsWithoutSecrets(t *testing.T) {
	f := newFixture(t)
	boards := catalog.Table[secretsByField](tables.Boards.Name)
	field := tables.Boards.Secrets[0]
	f.check(f.update(func(t *txn) {
		for i := range batchSize {
			boards.Put(t, fmt.Sprint("null ", i), secretsByField{field: {}})
		}
	}))
	f.putSecrets(tables.Boards, "the last")

	f.check(f.RotateKey(nil))
	f.restart()
	if _, err := f.Key().Open(f.secretsOf(tables.Boards)["the last"][field].Ciphertext); err != nil {
		t.Error(err)
	}
}

func TestRotationKeepsTheOldKeyIfASecretIsNotWhereItIsDeclared(t *testing.T) {
	f := newFixture(t)
	boards := catalog.Table[secretsByField](tables.Boards.Name)
	f.check(f.update(func(t *txn) { boards.Put(t, "row", secretsByField{"renamed": t.Seal([]byte("x"))}) }))

	if f.RotateKey(nil) == nil {
		t.Error("the rotation has finished")
	}
	f.restart()
	if _, err := f.Key().Open(f.secretsOf(tables.Boards)["row"]["renamed"].Ciphertext); err != nil {
		t.Error(err)
	}
}

func TestTheServerOpensMediaAfterARotation(t *testing.T) {
	onEveryBackEnd(t, func(t *testing.T, f *fixture) {
		sealed := share("a", "c")
		sealed.Privacy = Sealed
		grants := f.commit("", clip, share("a", "b"), sealed)

		f.check(f.RotateKey(nil))
		f.restart()
		token, err := f.NewLink(grants[0].Sendings[0], "d")
		f.check(err)
		if !bytes.Equal(f.read(token), clip) || !bytes.Equal(f.read(grants[1].Tokens[0][0]), clip) {
			t.Error("a link does not give the file")
		}
	})
}

// putSecrets writes a record in which each declared secret is its own field's name.
func (f *fixture) putSecrets(d tables.Declaration, key string) {
	f.t.Helper()
	if len(d.Secrets) == 0 {
		return
	}
	f.check(f.update(func(t *txn) {
		record := secretsByField{}
		for _, field := range d.Secrets {
			record[field] = t.Seal([]byte(field))
		}
		catalog.Table[secretsByField](d.Name).Put(t, key, record)
	}))
}

func (f *fixture) secretsOf(d tables.Declaration) (records map[string]secretsByField) {
	f.t.Helper()
	f.check(f.view(func(t *txn) {
		records = catalog.Table[secretsByField](d.Name).All(t, "")
	}))
	return records
}
