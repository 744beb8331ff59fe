# Creates a purchase invoice with two lines, and posts it.
name: purchase-invoice
params:
  vendor: V100      # a default
  reference:        # no default: give it with --param
steps:
  - name: invoice
    tool: Create_PurchaseInvoice_PAG30042
    arguments:
      vendorNumber: ${{ params.vendor }}
      vendorInvoiceNumber: ${{ params.reference }}
  - name: lamps
    tool: Create_PurchaseInvoiceLine_PAG30047
    arguments:
      documentId: ${{ steps.invoice.id }}
      lineType: Item
      lineObjectNumber: LAMP
      quantity: 4
      unitCost: 22.25
  - name: postage
    tool: Create_PurchaseInvoiceLine_PAG30047
    arguments:
      documentId: ${{ steps.invoice.id }}
      lineType: Account
      lineObjectNumber: 0100
      description: Postage for ${{ steps.invoice.number }}
      quantity: 1
      unitCost: 11
  - name: post
    tool: Post_PurchaseInvoices_PAG30042
    arguments:
      id: ${{ steps.invoice.id }}
