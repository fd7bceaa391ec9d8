package main

import (
	"cmp"
	"fmt"
	"io"
	"os"

	"cmmail/crypto"
	"cmmail/internal/app/admin"
	"cmmail/internal/app/cli"
	"cmmail/internal/text/textfile"
)

type keyCommands struct {
	Import keyImportCommand `cmd:"" help:"Import recipients' OpenPGP keys or S/MIME certificates, for sealed mail." example:"bob.asc|carol.pem carol@example.net"`
	List   keyListCommand   `cmd:"" help:"List the recipients' keys."`
	Remove keyRemoveCommand `cmd:"" help:"Remove a recipient's key." example:"bob@example.net"`
	Rotate keyRotateCommand `cmd:"" help:"Replace the server key, or finish a replacement that was broken off."`
}

func keyTable(first string) cli.Table[admin.PublicKey] {
	return cli.Table[admin.PublicKey]{
		Head: first + "\tKIND\tFINGERPRINT\tSTATE", Empty: "No keys have been imported.",
		Row: func(k admin.PublicKey) string {
			return cli.Printable(fmt.Sprintf("%s\t%s\t%s\t%s", k.Address, k.Kind, k.Fingerprint, cmp.Or(k.Unusable, "usable")))
		},
	}
}

type keyImportCommand struct {
	flags
	File    string `arg:"" help:"What gpg --export writes, or a certificate in PEM, DER or PKCS #7; - for standard input."`
	Address string `arg:"" optional:"" help:"Whom the key is for. The default is each address that it names."`
}

func (c *keyImportCommand) Run() (err error) {
	in := os.Stdin
	if c.File != "-" {
		if in, err = os.Open(c.File); err != nil {
			return err
		}
		defer in.Close()
	}
	const limit = 32 << 20
	data, err := io.ReadAll(io.LimitReader(in, limit+1))
	if err != nil {
		return err
	} else if len(data) > limit {
		return fmt.Errorf("%s is larger than 32 MiB, which is too much for keys", c.File)
	}
	if len(data) > 2 && data[0] >= 0xef && data[1] >= 0xbb { // a byte order mark: Windows has saved it as text
		data = textfile.Decode(data)
	}
	if _, err := crypto.ParsePublicKeys(data); err != nil { // before a store is made for them
		return err
	}
	table := keyTable("IMPORTED")
	table.NeedsStore = true
	return list(c.flags, admin.ImportKeys, admin.KeyFile{Data: data, Address: c.Address}, table)
}

type keyListCommand struct{ flags }

func (c *keyListCommand) Run() error {
	return list(c.flags, admin.ListKeys, struct{}{}, keyTable("ADDRESS"))
}

type keyRemoveCommand struct {
	flags
	Address string `arg:"" help:"Whose key to remove."`
}

func (c *keyRemoveCommand) Run() error {
	return one(c.flags, admin.RemoveKey, c.Address, func(k admin.PublicKey) { fmt.Printf("Removed the %s key of %s\n", k.Kind, k.Address) })
}

type keyRotateCommand struct{ flags }

func (c *keyRotateCommand) Run() error {
	return one(c.flags, admin.RotateKey, struct{}{}, func(r admin.Rotation) {
		fmt.Printf("%s now holds the key whose public half is %s.\nBack it up. Earlier backups still need the key that they were made with.\n", r.File, r.Key)
		for _, id := range r.Damaged {
			fmt.Printf("The queued message %s is damaged, and stays under the old key.\n", id)
		}
	})
}
