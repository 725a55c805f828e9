"""What the application's users do."""

import random
import time

from django.contrib.auth.models import User
from django.db import DatabaseError, transaction

from bank.models import Account, Business, Flag, Login, Refund, Transfer


def act(dice):
    owner, _ = User.objects.get_or_create(username=f"user{dice.randrange(20)}", password="hash")
    ids = list(Account.objects.order_by("id").values_list("id", flat=True))
    device = dice.choice(["", f"device{dice.randrange(300)}"])
    if len(ids) < 20 or dice.random() < 0.1:
        dice.choice([Account, Business]).objects.create(owner=owner)
    elif dice.random() < 0.1:
        Login.objects.filter(account_id=dice.choice(ids)).update(device_id=device)
    elif dice.random() < 0.05:
        Account.objects.filter(id=dice.choice(ids)).delete()
    else:
        login = Login.objects.create(account_id=dice.choice(ids), device_id=device)
        dice.choice([Transfer, Refund])(payer_id=login.account_id, payee_id=dice.choice(ids)).save()
        Flag.objects.create(content_object=dice.choice([login, Account(id=login.account_id)]))


def run(seed, count):
    dice = random.Random(seed)
    for _ in range(count):
        try:
            with transaction.atomic():
                act(dice)
        except DatabaseError:
            # Until it is deployed anew, an application fails on what a migration has changed.
            pass
        time.sleep(0.005)
