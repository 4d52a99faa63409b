from cleancross.model.orders import quick_order as quick_order
